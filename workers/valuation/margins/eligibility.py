"""What may be pledged: Sección 9 a to d, and the admissible guarantees of Sección 11."""

from collections.abc import Sequence

from workers.valuation.security import EXCEPTION, NOT_TRADABLE, Security

EXCLUSIONS = {
    "risk": "the exchange has excluded it for its risk",
    "deregistered": "it has left the national register (RNVI)",
    "suspended": "it is barred from the secondary market",
}


def refusal_for_contract(product: str, offered: Security, underlying: Security) -> str | None:
    """Why a security cannot guarantee a repo, a forward or a loan; nothing if it can."""
    if product == "loan":
        return "a securities loan is guaranteed in cash only"
    if offered.matured:
        return "it has matured"
    if offered.excluded in NOT_TRADABLE:
        return EXCLUSIONS[offered.excluded]
    if offered.instrument == underlying.instrument or (offered.public_debt and offered.currency == underlying.currency):
        return None
    return f"it is neither {underlying.instrument} nor public debt in {underlying.currency}"


def refusal_for_rlt(offered: Security, classes: Sequence[str]) -> str | None:
    if not offered.public_debt:
        return "it is not debt of the Ministry of Finance or the central bank"
    if offered.matured:
        return "it has matured"
    if offered.excluded:
        return EXCLUSIONS[offered.excluded]
    return None if offered.liquidity in (*classes, EXCEPTION) else f"its bursatility is {offered.liquidity}"
