"""The papers' plots. Each paper's module lists the functions that make them as `EXHIBITS`.

They were made from the papers' text, without sight of the pictures.
"""
