"""Running a job: on Ray or in this process, with checkpoints and recovery."""
