"""Where nets that were saved with our controller look for it."""

from vvc_fast.export.pandapower.controller import ScheduleController

__all__ = ["ScheduleController"]
