"""The jobs that serve the feeds."""

from tracking import clock
from tracking.alerts import site_alerts
from tracking.feeds import queue
from tracking.feeds.delivery import SendFeed
from tracking.models import Feed
from tracking.runner import leases
from tracking.runner.jobs import Job
from tracking.timekeeping import site_time


class StartFeeds(Job):
    """Starts a sender for each feed that has none, and stops a sender whose feed has changed.

    A stopped sender keeps its lease until its last parcel is done, so its successor cannot overtake it.
    """

    name = "feeds"

    def run_once(self) -> float:
        feeds = Feed.objects.filter(enabled=True).in_bulk()
        for job in self.runner.running():
            if isinstance(job, SendFeed):
                feed = feeds.get(job.feed.pk)
                if feed is None or (feed.url, feed.secret) != (job.feed.url, job.feed.secret):
                    job.stopping.set()
        for feed in Feed.objects.filter(pk__in=feeds).exclude(pk__in=leases.taken("feed")):
            self.runner.start(SendFeed(self.runner, feed))
        return 1


class CheckFeeds(Job):
    """Drops what has waited too long, and raises an alert for a feed that is far behind."""

    name = "feeds' queues"

    def run_once(self) -> float:
        has_pruned = queue.prune(site_time.seen_to())
        now = clock.now()
        site_alerts.check_feeds({feed: queue.behind_s(feed.pk, now) for feed in Feed.objects.filter(enabled=True)}, now)
        return 1 if has_pruned else 15


JOBS = [StartFeeds, CheckFeeds]
