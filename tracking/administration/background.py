"""The job that asks the directories about their users again."""

from django.conf import settings

from tracking.administration.signon import rechecking
from tracking.runner.jobs import Job


class RecheckUsers(Job):
    name = "directories"

    @classmethod
    def is_wanted(cls) -> bool:
        return bool(settings.SSO.ldap_url or settings.SSO.oidc_issuer)

    def run_once(self) -> float:
        rechecking.recheck()
        return 5


JOBS = [RecheckUsers]
