"""OpenDocument spreadsheets, in which each cell says what kind of value it holds."""

import itertools
import zipfile
from xml.parsers import expat

from gedopt.tables._sources.surveys.survey import Place, Survey

CONTENT, MANIFEST = "content.xml", "META-INF/manifest.xml"


def is_encrypted(archive: zipfile.ZipFile) -> bool:
    """Tell whether the document needs a password."""
    return MANIFEST in archive.namelist() and b"encryption-data" in archive.read(MANIFEST)


def survey_ods(archive: zipfile.ZipFile, sheet: int) -> Survey:
    """Survey a sheet, counted from 0."""
    cursor, parser = _Cursor(sheet), expat.ParserCreate()
    parser.StartElementHandler = cursor.enter
    with archive.open(CONTENT) as content:
        parser.ParseFile(content)
    return Survey(cursor.percentages, from_1904=cursor.from_1904)


class _Cursor:
    """Follows the rows and cells, of which one element may stand for many."""

    def __init__(self, sheet: int) -> None:
        self._sheets_to_go, self._rows, self._column = sheet + 1, range(0), 0
        self.percentages: list[Place] = []
        self.from_1904 = False

    def enter(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:null-date":
            self.from_1904 = attributes.get("table:date-value", "").startswith("1904")
        self._sheets_to_go -= tag == "table:table"
        if self._sheets_to_go:
            return
        if tag == "table:table-row":
            first, self._column = self._rows.stop, 0
            self._rows = range(first, first + int(attributes.get("table:number-rows-repeated", 1)))
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            first = self._column
            self._column += int(attributes.get("table:number-columns-repeated", 1))
            if attributes.get("office:value-type") == "percentage":
                self.percentages += itertools.product(self._rows, range(first, self._column))
