"""The rules of semi-continuous lines (docs/campaigns.md), checked on a finished schedule in real time."""

from dynsched.verification.campaigns.checker import CampaignChecker, check_campaign_result

__all__ = ["CampaignChecker", "check_campaign_result"]
