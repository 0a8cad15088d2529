"""What agents agree on: the law, messages, number formats and fault models. No I/O."""
