"""The public name of `rig.engine.dry_run`."""

from rig.engine.dry_run import DryRun, dry_run, planned_points

__all__ = ["DryRun", "dry_run", "planned_points"]
