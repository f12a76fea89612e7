"""Decides what a user may see. Pages, the REST API, exports, coverage and the websocket all ask here."""

from django.db.models import Q, QuerySet

from tracking.models import Activity, Alert, Driver, Group, Rule, Token, User, Vehicle

VisibleGroups = frozenset[int] | None  # The groups that a user is limited to, or None for the whole fleet.


def visible_groups(user: User) -> VisibleGroups:
    """Returns the user's groups, or None for no limit. Admins have none, since they could lift their own limit."""
    return None if user.can("admin") else frozenset(group.pk for group in user.groups.all()) or None


def sees(groups: VisibleGroups, group: int | None) -> bool:
    """Returns whether a group is visible. Ungrouped vehicles and unmapped radios need a user with no limit."""
    return groups is None or group in groups


def vehicles(user: User, *, retired: bool = False) -> QuerySet[Vehicle]:
    found = Vehicle.objects.all() if retired else Vehicle.objects.filter(retired_at=None)
    groups = visible_groups(user)
    return found if groups is None else found.filter(group__in=groups)


def alerts(user: User) -> QuerySet[Alert]:
    """Returns the alerts that the user may see. Everyone sees the site's own, which can explain any silence."""
    groups = visible_groups(user)
    if groups is None:
        return Alert.objects.all()
    return Alert.objects.filter(Q(vehicle=None) | Q(vehicle__group__in=groups))


def bearer(authorization: str) -> str | None:
    """Returns the token in an Authorization header, or None if the scheme is not Bearer."""
    scheme, _, secret = authorization.partition(" ")
    return secret.strip() if scheme.lower() == "bearer" else None


def token_user(secret: str) -> User | None:
    return User.admitted().filter(tokens__digest=Token.hash(secret)).first()


def rules(user: User) -> QuerySet[Rule]:
    groups = visible_groups(user)
    if groups is None:
        return Rule.objects.all()
    return Rule.objects.filter(Q(group=None, vehicle=None) | Q(group__in=groups) | Q(vehicle__group__in=groups))


def activities(user: User) -> QuerySet[Activity]:
    groups = visible_groups(user)
    return Activity.objects.filter(Q() if groups is None else Q(group=None) | Q(group__in=groups))


def of_group(visible: QuerySet[Vehicle], group: str) -> QuerySet[Vehicle]:
    """Filters vehicles by a group's name, or else by its id. An empty `group` filters nothing."""
    named = visible.filter(group__name=group) if group else visible
    return visible.filter(group=int(group)) if group.isdecimal() and len(group) < 18 and not named.exists() else named


def drivers(user: User) -> QuerySet[Driver]:
    """Returns the drivers that the user may see, which excludes those with shifts only in other groups."""
    if (groups := visible_groups(user)) is None:
        return Driver.objects.all()
    return Driver.objects.filter(pk__in=Driver.objects.filter(Q(shifts=None) | Q(shifts__vehicle__group__in=groups)))


def groups(user: User) -> QuerySet[Group]:
    own = visible_groups(user)
    return Group.objects.filter(Q() if own is None else Q(pk__in=own))
