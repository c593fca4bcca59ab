"""Exit statuses."""

DONE, FAILED, BAD_INPUT, NOT_CONVERGED, STOPPED, INTERRUPTED = 0, 1, 2, 3, 75, 130

# By the result of an input, the worst first. A run that must not be requeued comes before a stop.
OF_RESULTS = {
    "ended the run": BAD_INPUT,
    "checkpointed": STOPPED,
    "waiting": STOPPED,
    "error": BAD_INPUT,
    "not converged": NOT_CONVERGED,
}
