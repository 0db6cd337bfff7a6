"""The running agent: threads, queues and health around the pipeline."""
