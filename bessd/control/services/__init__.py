"""The request: what each service asks for, the baseline under it, and their sum."""
