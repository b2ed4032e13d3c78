"""IEEE C37.118 synchrophasor frames, 2005 and 2011. No I/O and no clock."""
