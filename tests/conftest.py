import os

# No call in a test may start a Ray with its defaults.
os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
