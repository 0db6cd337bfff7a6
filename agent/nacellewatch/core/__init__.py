"""What every layer shares: Block, Finding, Diagnosis, alarm state, messages, the registries and small helpers."""
