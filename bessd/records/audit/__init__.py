"""The audit trail: who commanded what, and what came of it."""
