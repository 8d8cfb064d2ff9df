"""Bounds on input, well above real use. They keep memory bounded and sums within their integers."""

from datetime import date, timedelta

MIB = 2**20
FILE_BYTES = 8192 * MIB
UNPACKED_BYTES = 16384 * MIB
UNPACKED_FREELY_BYTES = 64 * MIB  # past this, a packed file may grow only by the ratio below
UNPACK_RATIO = 100
DOCUMENT_BYTES = 256 * MIB  # workbooks, HTML and XML are read whole
SHEET_CELLS = 20_000_000
LINE_BYTES = MIB
COLUMNS = 500
TABLES = 1000  # files in a zip, or sheets and changes of header in a file
CODE_LENGTH = 64
TEXT_LENGTH = 1000
WHOLE = 10**13
AMOUNT = 10**15
NUMBER = 10**13
TRADE_AMOUNT = 10**13
REJECTIONS = 100_000  # a file with more bad rows than this is refused whole
FIRST_DATE, LAST_DATE = date(1900, 1, 1), date(2199, 12, 31)
ACTIVITY_AHEAD = timedelta(days=7)
OTHER_ROWS_AHEAD = timedelta(days=366)
SETTLEMENT_AHEAD = timedelta(days=731)
