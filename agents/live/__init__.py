"""An agent in real time: it steps at each deadline with whatever has come over UDP."""
