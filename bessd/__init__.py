"""Real-time control of a grid battery within its converter's voltage-dependent capability."""
