"""Working models for many treatments, with a term for each contrast and none for each arm."""
