"""Who is calling, and what they may see. Pages, REST, exports, coverage and the websocket all ask here."""

from django.db.models import Q, QuerySet

from tracking.models import Activity, Alert, Driver, Group, Rule, Token, User, Vehicle

VisibleGroups = frozenset[int] | None  # the groups a user is limited to, or None for the whole fleet


def visible_groups(user: User) -> VisibleGroups:
    """An admin can edit users, so a limit on one would be no limit."""
    return None if user.can("admin") else frozenset(group.pk for group in user.groups.all()) or None


def sees(groups: VisibleGroups, group: int | None) -> bool:
    """Vehicles in no group, and unmapped radios, are only for those who see everything."""
    return groups is None or group in groups


def vehicles(user: User, *, retired: bool = False) -> QuerySet[Vehicle]:
    found = Vehicle.objects.all() if retired else Vehicle.objects.filter(retired_at=None)
    groups = visible_groups(user)
    return found if groups is None else found.filter(group__in=groups)


def alerts(user: User) -> QuerySet[Alert]:
    """Everyone sees the alerts of links and base stations: they explain the silence of any vehicle."""
    groups = visible_groups(user)
    if groups is None:
        return Alert.objects.all()
    return Alert.objects.filter(Q(vehicle=None) | Q(vehicle__group__in=groups))


def bearer(authorization: str) -> str | None:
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
    """By its name, or else its id. With none, all of them."""
    named = visible.filter(group__name=group) if group else visible
    return visible.filter(group=int(group)) if group.isdecimal() and len(group) < 18 and not named.exists() else named


def drivers(user: User) -> QuerySet[Driver]:
    """Not those who have only driven other groups' vehicles."""
    if (groups := visible_groups(user)) is None:
        return Driver.objects.all()
    return Driver.objects.filter(pk__in=Driver.objects.filter(Q(shifts=None) | Q(shifts__vehicle__group__in=groups)))


def groups(user: User) -> QuerySet[Group]:
    own = visible_groups(user)
    return Group.objects.filter(Q() if own is None else Q(pk__in=own))
