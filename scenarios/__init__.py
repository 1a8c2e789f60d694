"""Price files, samplers, stage structures and scenario creators."""
