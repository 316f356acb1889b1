"""The phase-domain model that every solver runs on. Arrays only."""
