"""The rules of a network plant (docs/networks.md), checked on a finished schedule in real time."""

from dynsched.verification.network.checker import NetworkChecker, check_network_result

__all__ = ["NetworkChecker", "check_network_result"]
