"""The same sheets in each workbook format. A cell is a value, or one of the classes here."""

import io
import struct
import zipfile
from datetime import date, datetime, time
from typing import NamedTuple
from xml.sax.saxutils import escape, quoteattr

import xlsxwriter
import xlwt


class Shown(NamedTuple):
    value: float
    format: str


class Error(NamedTuple):
    text: str


class Formula(NamedTuple):
    text: str
    result: object = None


class Merged(NamedTuple):
    """It covers the cell below it, which is given as None."""

    value: object


class Hidden(list):
    """A sheet's rows, or a row's cells."""


def _dated(cell):
    formats = {datetime: "yyyy-mm-dd hh:mm:ss", date: "yyyy-mm-dd", time: "hh:mm:ss"}
    return Shown(cell, formats[type(cell)]) if type(cell) in formats else cell


def xlsx(**sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            if isinstance(rows, Hidden):
                sheet.hide()
            for line, row in enumerate(rows):
                if isinstance(row, Hidden):
                    sheet.set_row(line, options={"hidden": True})
                for column, cell in enumerate(map(_dated, row)):
                    if isinstance(cell, Shown):
                        sheet.write(line, column, cell.value, book.add_format({"num_format": cell.format}))
                    elif isinstance(cell, Error):
                        sheet.write_formula(line, column, "=NA()", None, cell.text)
                    elif isinstance(cell, Formula):
                        sheet.write_formula(line, column, cell.text, None, 0 if cell.result is None else cell.result)
                    elif isinstance(cell, Merged):
                        sheet.merge_range(line, column, line + 1, column, cell.value)
                    elif cell is not None:
                        sheet.write(line, column, cell)
    return content.getvalue()


def xls(**sheets):
    book, content = xlwt.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        sheet.visibility = int(isinstance(rows, Hidden))
        for line, row in enumerate(rows):
            sheet.row(line).hidden = isinstance(row, Hidden)
            for column, cell in enumerate(map(_dated, row)):
                if isinstance(cell, Shown):
                    sheet.write(line, column, cell.value, xlwt.easyxf(num_format_str=cell.format))
                elif isinstance(cell, Error):
                    sheet.row(line).set_cell_error(column, {"#N/A": 0x2A, "#REF!": 0x17}[cell.text])
                elif isinstance(cell, Merged):
                    sheet.write_merge(line, line + 1, column, column, cell.value)
                elif cell is not None:
                    sheet.write(line, column, cell)
    book.save(content)
    return content.getvalue()


def xml_2003(**sheets):
    formats = {}

    def cell_of(column, cell):
        more = f' ss:Index="{column}"'
        if isinstance(cell, Merged):
            cell, more = cell.value, more + ' ss:MergeDown="1"'
        if isinstance(cell, Shown):
            cell, more = cell.value, more + f' ss:StyleID="s{formats.setdefault(cell.format, len(formats))}"'
        if isinstance(cell, Formula):
            cell, more = cell.result, more + f" ss:Formula={quoteattr(cell.text)}"
        if isinstance(cell, Error):
            return f'<Cell{more}><Data ss:Type="Error">{cell.text}</Data></Cell>'
        if isinstance(cell, date | time):
            day = cell if isinstance(cell, date) else datetime.combine(date(1899, 12, 31), cell)
            return f'<Cell{more}><Data ss:Type="DateTime">{day:%Y-%m-%dT%H:%M:%S}.000</Data></Cell>'
        data = f'<Data ss:Type="{"String" if isinstance(cell, str) else "Number"}">{escape(str(cell))}</Data>'
        return f"<Cell{more}>{'' if cell is None else data}</Cell>"

    body = ""
    for name, rows in sheets.items():
        body += f'<Worksheet ss:Name="{name}"><Table>'
        for row in rows:
            cells = "".join(cell_of(column, cell) for column, cell in enumerate(row, 1) if cell is not None)
            body += f'<Row ss:Hidden="{int(isinstance(row, Hidden))}">{cells}</Row>\n'
        visible = "SheetHidden" if isinstance(rows, Hidden) else "SheetVisible"
        body += f"</Table><WorksheetOptions><Visible>{visible}</Visible></WorksheetOptions></Worksheet>"
    styles = "".join(
        f'<Style ss:ID="s{id}"><NumberFormat ss:Format={quoteattr(code)}/></Style>' for code, id in formats.items()
    )
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    start = f'<?xml version="1.0"?>\n<Workbook xmlns="{space}" xmlns:ss="{space}">'
    return f"{start}<Styles>{styles}</Styles>{body}</Workbook>".encode()


def ods(**sheets):
    def cell_of(cell):
        more, text = "", cell
        if isinstance(cell, Merged):
            cell, text, more = cell.value, cell.value, ' table:number-rows-spanned="2"'
        if isinstance(cell, Formula):
            cell, text, more = cell.result, cell.result, f" table:formula={quoteattr(cell.text)}"
        if isinstance(cell, Error):
            text = cell.text
        elif isinstance(cell, Shown):
            type = "percentage" if "%" in cell.format else "float"
            currency = ' office:currency="USD"' if "$" in cell.format else ""
            more += f' office:value-type="{type}" office:value="{cell.value}"{currency}'
            text = str(cell.value).zfill(len(cell.format)) if set(cell.format) == {"0"} else cell.value
        elif isinstance(cell, date):
            more += f' office:value-type="date" office:date-value="{cell.isoformat()}"'
        elif isinstance(cell, time):
            more += f' office:value-type="time" office:time-value="PT{cell:%HH%MM%SS}"'
        elif isinstance(cell, int | float):
            more += f' office:value-type="float" office:value="{cell}"'
        paragraph = "" if text is None else f"<text:p>{escape(str(text))}</text:p>"
        return f"<table:table-cell{more}>{paragraph}</table:table-cell>"

    body = ""
    for name, rows in sheets.items():
        body += f'<table:table table:name="{name}" table:style-name="{"off" if isinstance(rows, Hidden) else "on"}">'
        for row in rows:
            seen = "filter" if isinstance(row, Hidden) else "visible"
            body += f'<table:table-row table:visibility="{seen}">{"".join(map(cell_of, row))}'
            body += '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
        body += '<table:table-row table:number-rows-repeated="1048000"><table:table-cell/></table:table-row>'
        body += "</table:table>"
    return ods_of(body)


def ods_of(tables):
    names = ("office", "table", "text", "style")
    spaces = " ".join(f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in names)
    hiding = '<style:style style:name="off"><style:table-properties table:display="false"/></style:style>'
    content = (
        f"<office:document-content {spaces}><office:automatic-styles>{hiding}</office:automatic-styles>"
        f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body></office:document-content>"
    )
    return zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": content})


def xlsb(**sheets):
    """Of one sheet, with texts, numbers, percentages and errors."""

    def record(type, data=b""):
        head = bytes([type]) if type < 128 else bytes([type & 127 | 128, type >> 7])
        return head + bytes([len(data)]) + data

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def cell_of(column, cell):
        if isinstance(cell, Error):
            return record(3, struct.pack("<IIB", column, 0, 0x2A))
        if isinstance(cell, str):
            return record(6, struct.pack("<II", column, 0) + text(cell))
        return record(5, struct.pack("<IId", column, *((1, cell.value) if isinstance(cell, Shown) else (0, cell))))

    [(name, rows)] = sheets.items()
    sheet = record(148, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1)) + record(145)
    for line, row in enumerate(rows):
        sheet += record(0, struct.pack("<I13x", line)) + b"".join(map(cell_of, range(len(row)), row))
    styles = record(617, struct.pack("<I", 2)) + b"".join(record(47, struct.pack("<HH12x", 0, id)) for id in (0, 10))
    relation = '<Relationship Id="rId1" Target="worksheets/sheet1.bin" Type="http://x/relationships/worksheet"/>'
    return zipped(
        {
            "_rels/.rels": unzipped(xlsx(a=[]))["_rels/.rels"].replace(b"workbook.xml", b"workbook.bin"),
            "xl/workbook.bin": record(156, bytes(8) + text("rId1") + text(name)) + record(144) + record(132),
            "xl/_rels/workbook.bin.rels": f"<Relationships>{relation}</Relationships>",
            "xl/styles.bin": styles,
            "xl/worksheets/sheet1.bin": sheet + record(146),
        }
    )


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


WORKBOOKS = {"xlsx": xlsx, "xls": xls, "xml": xml_2003, "ods": ods}
