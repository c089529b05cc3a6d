"""Decode hidden Markov models, given the log likelihood of each state at each step."""

import numpy as np
from scipy.special import softmax

from somnocam.core.arrays import Floats, Indices


def viterbi_path(
    log_evidence: Floats, transitions: Floats, initial: Floats | float = 1.0
) -> Indices:
    """Return the likeliest sequence of states, of shape (steps, ...).

    Parameters
    ----------
    log_evidence
        Shape (steps, ..., states). The axes between are separate sequences.
    transitions
        The probability of going from each row's state to each column's.
    initial
        The prior of the first state.
    """
    with np.errstate(divide="ignore"):
        log_transitions = np.log(transitions)
        best = np.log(initial) + log_evidence[0]
    came_from = np.zeros(log_evidence.shape, np.intp)
    for step in range(1, len(log_evidence)):
        routes = best[..., None] + log_transitions
        came_from[step] = routes.argmax(axis=-2)
        best = routes.max(axis=-2) + log_evidence[step]

    path = np.zeros((*log_evidence.shape[:-1], 1), np.intp)
    path[-1] = best.argmax(axis=-1, keepdims=True)
    for step in range(len(path) - 1, 0, -1):
        path[step - 1] = np.take_along_axis(came_from[step], path[step], axis=-1)
    return path[..., 0]


def state_posteriors(
    log_evidence: Floats, transitions: Floats, initial: Floats | float = 1.0
) -> Floats:
    """Return each state's probability at each step, given all the evidence (forward-backward).

    `log_evidence` and the result have shape (steps, states). `transitions` is one matrix, or one
    for each step after the first.
    """
    evidence = softmax(log_evidence, axis=1) + 1e-300  # so that no step rules out every path
    matrices = np.broadcast_to(transitions, (len(evidence) - 1, *transitions.shape[-2:]))

    forward = evidence.copy()
    forward[0] *= initial
    for step, matrix in enumerate(matrices):
        forward[step + 1] *= forward[step] / forward[step].sum() @ matrix

    backward = np.ones_like(evidence)
    for step in reversed(range(len(matrices))):
        ahead = backward[step + 1] * evidence[step + 1]
        backward[step] = matrices[step] @ (ahead / ahead.sum())

    joint = forward * backward
    return joint / joint.sum(axis=1, keepdims=True)
