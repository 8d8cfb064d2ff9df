"""FIX trade reports and camt bank messages, written as tests need them."""

SIDES = "552=2|54=1|37=O1|453=2|448=DESK|452=1|448=A|452=4|15=PEN|54=2|37=O2|453=1|448=B|452=1|15=PEN"
TERMS = "55=X|32=1000|31=2.435|75=20250901|60=20250901-15:30:00.250"


def framed(body, version="FIX.4.4"):
    body = body.encode().replace(b"|", b"\x01") + b"\x01"
    head = f"8={version}\x019={len(body)}\x01".encode() + body
    return head + b"10=%03d\x01" % (sum(head) % 256)


def report(id, extra="", terms=TERMS, sides=SIDES):
    return framed(f"35=AE|49=BVL|56=CUADRE|34=1|571={id}|{extra}570=N|{terms}|{sides}")


def _tag(name, content):
    return "" if content in (None, "") else f"<{name}>{content}</{name}>"


def _when(text):
    return text and _tag("DtTm" if "T" in text else "Dt", text)


def _amount(amount):
    return "" if amount is None else f'<Amt Ccy="PEN">{amount}</Amt>'


def transaction(account=None, amount=None, reference=None, end_to_end=None, text=None, code=None, role="Dbtr", more=""):
    references = _tag("Refs", _tag("AcctSvcrRef", reference) + _tag("EndToEndId", end_to_end))
    party = code and f"<Pty><Id><OrgId><Othr><Id>{code}</Id></Othr></OrgId></Id></Pty>"
    parties = _tag(role, party) + _tag(f"{role}Acct", account and f"<Id><Othr><Id>{account}</Id></Othr></Id>")
    details = references + _amount(amount) + _tag("RltdPties", parties) + _tag("RmtInf", _tag("Ustrd", text))
    return f"<TxDtls>{details}{more}</TxDtls>"


def entry(reference, amount, *details, way="CRDT", booked="2025-03-14", valued=None, status="BOOK", more=""):
    dates = _tag("BookgDt", _when(booked)) + _tag("ValDt", _when(valued))
    return (
        f"<Ntry>{_amount(amount)}<CdtDbtInd>{way}</CdtDbtInd>{more}<Sts><Cd>{status}</Cd></Sts>{dates}"
        f"{_tag('AcctSvcrRef', reference)}{_tag('NtryDtls', ''.join(details))}</Ntry>\n"
    )


def reversal(reference, amount, *details, **more):
    return entry(reference, amount, *details, way="DBIT", more="<RvslInd>true</RvslInd>", **more)


def _message(number, outer, inner, id, account, page, body):
    pages = page and f"<PgNb>{page[0]}</PgNb><LastPgInd>{str(page[0] == page[1]).lower()}</LastPgInd>"
    return (
        f'<Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.{number}.001.08"><BkToCstmr{outer}>'
        f"<GrpHdr>{_tag('MsgPgntn', pages)}</GrpHdr><{inner}><Id>{id}</Id>"
        f"<Acct><Id><Othr><Id>{account}</Id></Othr></Id></Acct>{body}</{inner}></BkToCstmr{outer}></Document>"
    ).encode()


def notification(*entries, id="N1", account="HOUSE", more=""):
    """Its entries are on lines 2, 3 and so on."""
    return _message("054", "DbtCdtNtfctn", "Ntfctn", id, account, None, f"{more}\n{''.join(entries)}")


def statement(*entries, closing, opening=0, id="S1", account="HOUSE", day="2025-03-14", page=None, more=""):
    """`page` is its number and the count of pages."""
    balances = "".join(
        f"<Bal><Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp>{_amount(amount)}"
        f"<CdtDbtInd>CRDT</CdtDbtInd><Dt><Dt>{day}</Dt></Dt></Bal>"
        for code, amount in (("OPBD", opening), ("CLBD", closing))
        if amount is not None
    )
    return _message("053", "Stmt", "Stmt", id, account, page, f"{balances}{more}\n{''.join(entries)}")
