"""The default filter. Read it as docs/self-tuning.md does: members, tracker, earth_rate, passes."""
