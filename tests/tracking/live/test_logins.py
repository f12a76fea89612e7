import asyncio

from django.db import OperationalError

from tracking.live.logins import Login, LoginChecker, Viewer

ANNA, BORIS, STRANGER = Login(session="a"), Login(token="b"), Login(token="x")
VIEWERS = {ANNA: Viewer(None, "cs"), BORIS: Viewer(None, "en")}


def checker_with(rounds, fail_first=False):
    async def check(asked):
        rounds.append(asked)
        await asyncio.sleep(0.01)
        if fail_first and len(rounds) == 1:
            raise OperationalError
        return {login: VIEWERS[login] for login in asked if login in VIEWERS}

    return LoginChecker(check)


async def ask_during_a_round(login_checker, rounds, first, later):
    tasks = [asyncio.create_task(login_checker.viewer(login)) for login in first]
    while not rounds:
        await asyncio.sleep(0)
    return tasks + [asyncio.create_task(login_checker.viewer(login)) for login in later]


def test_those_who_come_during_a_round_share_the_next_and_one_leaving_harms_nobody():
    async def run():
        leaver, *others = await ask_during_a_round(checker_with(rounds), rounds, [ANNA, BORIS], [STRANGER, ANNA, ANNA])
        leaver.cancel()
        return await asyncio.gather(*others)

    rounds = []
    assert asyncio.run(run()) == [VIEWERS[BORIS], None, VIEWERS[ANNA], VIEWERS[ANNA]]
    assert rounds == [{ANNA, BORIS}, {STRANGER, ANNA}]


def test_a_failed_round_fails_only_those_in_it():
    async def run():
        tasks = await ask_during_a_round(checker_with(rounds, fail_first=True), rounds, [ANNA, BORIS], [ANNA])
        return await asyncio.gather(*tasks, return_exceptions=True)

    rounds = []
    assert [type(result) for result in asyncio.run(run())] == [OperationalError, OperationalError, Viewer]
