import numpy as np
import openpyxl
import pytest

from skrel.io import read_register


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "register").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_register(path, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(merged=(), epoch=None, **sheets):
        book = openpyxl.Workbook()
        book.epoch = epoch or book.epoch
        for name, rows in sheets.items():
            sheet = book.create_sheet(name.replace("_", " "))
            for row in rows:
                sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
        book.save(tmp_path / "book.xlsx")
        return (tmp_path / "book.xlsx").read_bytes()

    return workbook


@pytest.fixture
def tally():
    def tally(register):
        """The numbers of failed, running and retired units."""
        target = register.target
        count = target["count"] if "count" in target.dtype.names else np.ones(len(target))
        failed = target["event"] if "event" in target.dtype.names else np.isfinite(target["upper"])
        return count @ failed, count @ register.in_service, count @ register.retired

    return tally
