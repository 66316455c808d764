"""From sigma to the two gains, within the stability bound of equation 6."""

import math

from vvc_fast.control.stability import leak_of
from vvc_fast.design.shared.options import Options

_LARGEST_ETA = 0.99


def recover_gains(sigma: float, lambda_max: float, options: Options) -> tuple[float, float]:
    """eta and alpha with this sigma and the response time, slowed if need be to a gain margin of 2."""
    leak = leak_of(options.response_time_s, options.step_s)
    if math.isinf(sigma):
        return 0.0, leak
    eta = min(leak / sigma, 1 / (sigma + lambda_max), _LARGEST_ETA)
    return eta, eta * sigma / (1 - eta)
