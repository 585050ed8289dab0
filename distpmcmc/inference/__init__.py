"""One chain: coordinates, proposals, stages, tuning and evidence draws. No I/O."""
