"""A generated market, written in any mix of styles, gives the clean run's reports or a rejection that says why."""

import gzip
import json
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import NamedTuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import messages
from tests.support.desk import Desk
from tests.support.workbooks import WORKBOOKS, Hidden, Shown, zipped

FIRMS = {"007": "1001", "ALFA": "1002", "PEÑA": "1003"}
MEMBERS = "participant,bank_account\n" + "\n".join(f"{code},{account}" for code, account in FIRMS.items())
SIGNS = {"PEN": ["S/", "PEN", "soles"], "USD": ["US$", "$", "DOLARES"]}
TRADED, DUE, TO_UTC = date(2025, 3, 12), date(2025, 3, 14), timedelta(hours=5)
REPORTS = ("obligations", "settlements", "shortfalls", "withdrawals", "bulletin")
SPANISH = {
    **{"trade_id": "Operación", "trade_date": "Fecha", "time": "Hora", "instrument": "Nemónico", "buyer": "Comprador"},
    **{"seller": "Vendedor", "quantity": "Cantidad", "price": "Precio", "currency": "Moneda", "at": "Fecha y hora"},
    **{"participant": "Participante", "asset": "Activo", "amount": "Monto"},
}


class Trade(NamedTuple):
    time: time
    instrument: str
    firms: list
    quantity: int
    price: Decimal


class Deposit(NamedTuple):
    at: datetime
    participant: str
    asset: str
    amount: Decimal


class Market(NamedTuple):
    currency: str
    trades: list
    deposits: list


@st.composite
def markets(draw):
    currency, hours = draw(st.sampled_from(["PEN", "USD"])), st.builds(time, st.integers(9, 15), st.integers(0, 59))
    prices = st.decimals("0.001", "3000", places=3)
    trade = st.builds(Trade, hours, st.sampled_from("XY"), st.permutations(list(FIRMS)), st.integers(1, 3000), prices)
    cash = st.builds(
        Deposit,
        hours.map(lambda hour: datetime.combine(DUE, hour)),
        st.sampled_from(list(FIRMS)),
        st.just(currency),
        st.decimals("0.01", "9000000", places=2),
    )
    deposits = draw(st.lists(cash, min_size=1, max_size=4))
    deposits += deposits[: draw(st.integers(0, 1))]  # two equal ones
    return Market(currency, draw(st.lists(trade, min_size=1, max_size=5)), deposits)


def clean(market):
    trades = ["trade_id,trade_date,time,instrument,buyer,seller,quantity,price,currency"]
    for id, (hour, instrument, (buyer, seller, _), quantity, price) in enumerate(market.trades, 1):
        trades.append(f"{id},{TRADED},{hour},{instrument},{buyer},{seller},{quantity},{price:.4f},{market.currency}")
    funding = ["at,participant,asset,amount", *(",".join(map(str, each)) for each in market.deposits)]
    return {"trades.csv": "\n".join(trades).encode(), "funding.csv": "\n".join(funding).encode()}


class Writer:
    """Each choice of style is drawn as it is needed."""

    def __init__(self, data):
        self.pick = lambda *options: data.draw(st.sampled_from(options))
        self.shuffled = lambda items: data.draw(st.permutations(list(items)))

    def trades(self, market):
        if self.pick(False, False, False, True):
            return self._fix(market)
        where, clock = self.pick("column", "header", "cell"), self.pick("apart", "utc", "together", "midnight")
        sign, rows = self.pick(*SIGNS[market.currency]), []
        for id, (hour, instrument, (buyer, seller, _), quantity, price) in enumerate(market.trades, 1):
            row = {
                "trade_id": str(id),
                "instrument": instrument,
                "buyer": buyer,
                "seller": seller,
                "quantity": quantity,
            }
            at = datetime.combine(TRADED, hour)
            row |= {
                "apart": {"trade_date": TRADED, "time": hour},
                "utc": {"trade_date": TRADED, "time (UTC)": (at + TO_UTC).time()},
                "together": {"trade_date": at},
                "midnight": {"trade_date": f"{TRADED}T00:00:00.000Z", "time": hour},
            }[clock]
            row |= {
                "column": {"price": price, "currency": sign},
                "header": {f"price ({sign})": price},
                "cell": {"price": (SIGNS[market.currency][0], price)},
            }[where]
            rows.append(row)
        return self._table(rows)

    def funding(self, market):
        if market.currency == "PEN" and self.pick(False, True):
            return self._camt(market)
        where, clock = self.pick("column", "thousands", "each", "cell"), self.pick("together", "utc", "apart")
        rows = []
        for at, participant, asset, amount in market.deposits:
            row = {"participant": participant}
            row |= {
                "together": {"at": at},
                "utc": {"at (UTC)": at + TO_UTC},
                "apart": {"Fecha": at.date(), "Hora": at.time()},
            }[clock]
            row |= {
                "column": {"asset": self.pick(*SIGNS[asset]), "amount": amount},
                "thousands": {"asset": asset, "amount (miles)": amount.scaleb(-3)},
                "each": {f"amount ({each})": amount if each == asset else "-" for each in SIGNS},
                "cell": {"asset": asset, "amount": (SIGNS[asset][0], amount)},
            }[where]
            rows.append(row)
        return self._table(rows)

    def _fix(self, market):
        reports = []
        for id, (hour, instrument, (buyer, seller, _), quantity, price) in enumerate(market.trades, 1):
            at = datetime.combine(TRADED, hour) + TO_UTC
            terms = f"55={instrument}|32={quantity}|31={price}|75={TRADED:%Y%m%d}|60={at:%Y%m%d-%H:%M:%S}"
            buys, sells = (
                f"54={side}|448={firm}|452=4|15={market.currency}" for side, firm in enumerate((buyer, seller), 1)
            )
            both = f"552=2|{buys}|{sells}"
            halves = [f"552=1|{each}|448=D|452=1|448=E|452=17" for each in (buys, sells)]
            reports += self.pick(
                [messages.report(id, "", terms, both)],
                [messages.report(id, "", terms, both), messages.report(f"A{id}", f"856=2|572={id}|", terms, both)],
                [messages.report(f"H{id}", f"880={id}|", terms, half) for half in halves],
            )
        return [b"\n".join(self.shuffled(reports))]

    def _camt(self, market):
        def entries(timed):
            for number, (at, participant, _, amount) in enumerate(market.deposits):
                on_entry, on_transaction = {"entry": (f"R{number}", None), "transaction": (None, f"R{number}")}.get(
                    self.pick("entry", "transaction") if referenced else "", ("NONREF", None)
                )
                details = messages.transaction(FIRMS[participant], reference=on_transaction)
                yield messages.entry(on_entry, amount, details, booked=f"{at + TO_UTC:%FT%TZ}" if timed else str(DUE))

        referenced = self.pick(True, False)
        closing = sum(each.amount for each in market.deposits)
        return self.shuffled(
            [messages.notification(*entries(True)), messages.statement(*entries(False), closing=closing)]
        )

    def _table(self, rows):
        format = self.pick("csv", "csv", "html", "json", *WORKBOOKS)
        spanish, grouped = self.pick(False, True), self.pick(False, True)
        self._mark, self._grouped = self.pick(".", ","), grouped

        def header(names):
            parts = (name.partition(" (") for name in names)
            return [(SPANISH.get(name, name) if spanish else name) + opens + rest for name, opens, rest in parts]

        if format == "json":
            return [
                json.dumps(
                    [dict(zip(header(row), map(self._text, row.values()), strict=True)) for row in rows]
                ).encode()
            ]
        cell = self._cell if format in WORKBOOKS else self._text
        cut = self.pick(*range(1, len(rows) + 1))
        first_order, second_order = self.shuffled(rows[0]), self.shuffled(rows[0])
        second_order = self.pick(first_order, second_order)
        first, second = (
            [header(order), *([cell(row[name]) for name in order] for row in part)] if part else []
            for order, part in ((first_order, rows[:cut]), (second_order, rows[cut:]))
        )
        total = ["Sub Total", *[None] * (len(first_order) - 2), "9"]
        first = self.pick([], [["Reporte diario"], []]) + first + self.pick([], [total])
        if format in WORKBOOKS:
            rest = second[1:] if second_order == first_order and self.pick(False, True) else second
            sheets = self.pick({"Hoja1": first + second}, {"Hoja1": first, "Hoja2": rest})
            return [WORKBOOKS[format](**sheets, **self.pick({}, {"viejo": Hidden(first)}, {"Resumen": first}))]
        if format == "html":
            mark = self.pick("", "<sup>1</sup>", "<span hidden>0</span>")
            lines = ("".join(f"<td>{each or ''}{mark}</td>" for each in row) for row in first + second)
            return [("<table><tr>" + "\n<tr>".join(lines) + "</table>").encode()]
        separator = self.pick(",", ";", "\t")
        lines = (separator.join(f'"{each or ""}"' for each in row) for row in first + second)
        content = "\r\n".join(lines).encode(self.pick("utf-8", "utf-8-sig", "utf-16"))
        return [self.pick(content, gzip.compress(content, mtime=0))]

    def _cell(self, value):
        if isinstance(value, tuple):
            return Shown(float(value[1]), '"US$" 0.00') if "$" in value[0] else f"{value[0]} {self._text(value[1])}"
        if isinstance(value, Decimal):
            return float(value)
        return Shown(7, "000") if value == "007" else value

    def _text(self, value):
        if isinstance(value, tuple):
            return f"{value[0]} {self._text(value[1])}"
        if isinstance(value, Decimal | int):
            text = f"{Decimal(value):,f}" if self._grouped else f"{Decimal(value):f}"
            text = text.replace(",", "\u00b4", 1) if text.count(",") == 2 else text
            return text if self._mark == "." else text.translate(str.maketrans(".,", ",."))
        if isinstance(value, date):
            return f"{value:%d/%m/%Y %H:%M}" if isinstance(value, datetime) else f"{value:%d/%m/%Y}"
        return str(value)


def written(market, data):
    writer = Writer(data)
    files = {f"operaciones{number}.dat": each for number, each in enumerate(writer.trades(market))}
    files |= {f"depositos{number}.dat": each for number, each in enumerate(writer.funding(market))}
    return writer.pick(files, {"todo.zip": zipped(files)})


def is_ambiguous(rejections):
    """The one thing that these styles can leave unsaid is the decimal mark."""
    causes = ("is ambiguous: nothing in the file says", "does not fit the decimal")
    return all(any(cause in reason for cause in causes) for _, reason in rejections)


@pytest.mark.slow
@settings(max_examples=30)
@given(markets(), st.data())
def test_any_mix_of_styles_gives_the_clean_rows_or_names_the_cause(new_intake, market, data):
    def rows(intake):
        trades = ("trade_id", "trade_date", "time", "instrument", "buyer", "seller", "quantity", "price", "currency")
        deposits = intake.rows("funding", "at", "participant", "asset", "service", "amount")
        return sorted(intake.rows("trades", *trades)) + sorted(each for each in deposits if each[-1] != "0")

    expected = new_intake()(participants=MEMBERS, **clean(market))
    mixed = new_intake()(participants=MEMBERS, **written(market, data))
    assert expected.rejections == []
    assert is_ambiguous(mixed.rejections), mixed.rejections
    assert set(rows(mixed)) <= set(rows(expected))
    assert mixed.rejections or rows(mixed) == rows(expected)


@settings(max_examples=4)
@given(markets(), st.data())
def test_any_mix_of_styles_gives_the_clean_reports(tmp_path_factory, market, data):
    shares = "at,participant,asset,amount\n" + "\n".join(f"{DUE},{firm},{code},9000" for firm in FIRMS for code in "XY")
    expected, mixed = (
        Desk(tmp_path_factory.mktemp("desk")).run(participants=MEMBERS, fondeo=shares, **files)
        for files in (clean(market), written(market, data))
    )
    assert expected.report("obligations")
    rejections = mixed.report("rejections", "line", "reason")
    assert is_ambiguous(rejections), rejections
    assert rejections or [mixed.report(name) for name in REPORTS] == [expected.report(name) for name in REPORTS]
