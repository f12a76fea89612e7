"""Prints each figure as it is measured."""


def show(what: str, figure: str, target: str = "", met: bool | None = None) -> None:
    verdict = "" if met is None else f"  [{'met' if met else 'MISSED'}: {target}]"
    print(f"{what:<46} {figure}{verdict}", flush=True)
