"""The user's own questions: on which patients to judge the rule, and against what."""
