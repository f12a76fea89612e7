"""The background job that rechecks single sign-on users against their directories."""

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
