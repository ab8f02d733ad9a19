"""The bundled fleet controllers: the laws of `coldloop.control.laws`, fitted to the engine."""
