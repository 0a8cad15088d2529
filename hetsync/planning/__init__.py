"""From a scenario and a protocol to a job: the design, the plan and the engine."""
