"""The search for terms that every working model shares: candidates, a screen, and selection."""
