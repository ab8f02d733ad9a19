"""Running a trial on asyncio: clocks, the control cycle, drivers and the script."""
