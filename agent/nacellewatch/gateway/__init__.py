"""The running agent: threads, state store, outbox, recorder and pushed revisions around the pipeline."""
