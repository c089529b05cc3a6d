"""Hidden Markov models over any evidence."""

import numpy as np
from scipy.special import softmax

from somnocam.core.arrays import Floats, Indices


def viterbi_path(
    log_evidence: Floats, transitions: Floats, initial: Floats | float = 1.0
) -> Indices:
    """The likeliest path of states.

    Parameters
    ----------
    log_evidence
        Shape (steps, ..., states). The axes between are separate sequences.
    transitions
        From each row's state to each column's.
    """
    with np.errstate(divide="ignore"):
        moves, best = np.log(transitions), np.log(initial) + log_evidence[0]
    sources = np.zeros(log_evidence.shape, np.intp)
    for step in range(1, len(log_evidence)):
        routes = best[..., None] + moves
        sources[step], best = routes.argmax(axis=-2), routes.max(axis=-2) + log_evidence[step]
    path = np.zeros((*log_evidence.shape[:-1], 1), np.intp)
    path[-1] = best.argmax(axis=-1, keepdims=True)
    for step in range(len(path) - 1, 0, -1):
        path[step - 1] = np.take_along_axis(sources[step], path[step], axis=-1)
    return path[..., 0]


def state_posteriors(
    log_evidence: Floats, transitions: Floats, initial: Floats | float = 1.0
) -> Floats:
    """Each state's probability at each step, given all the evidence (forward-backward).

    `log_evidence` has shape (steps, states). `transitions` is one matrix, or one for each step
    after the first.
    """
    evidence = softmax(log_evidence, axis=1) + 1e-300
    steps = np.broadcast_to(transitions, (len(evidence) - 1, *transitions.shape[-2:]))
    forward, backward = evidence.copy(), np.ones_like(evidence)
    forward[0] *= initial
    for index, step in enumerate(steps):
        forward[index + 1] *= forward[index] / forward[index].sum() @ step
    for index, step in reversed(list(enumerate(steps))):
        ahead = backward[index + 1] * evidence[index + 1]
        backward[index] = step @ (ahead / ahead.sum())
    return forward * backward / np.sum(forward * backward, axis=1, keepdims=True)
