"""The outbox: every ISO 20022 message is stored by the step that issues it, and reads the same for ever."""
