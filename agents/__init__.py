"""The agent: a state machine with no I/O, and the actor and transports around it."""
