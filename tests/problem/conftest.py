import pytest

from newq_gen import Table
from newq_gen.problem.columns import load_columns
from newq_gen.runtime.rows import complete_rows


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "data.csv"

    def read(content, names=("t", "y"), sigma=None, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        columns, _ = complete_rows(*load_columns(Table(path, **options), names, sigma)[:2])
        return {name: column.tolist() for name, column in columns.items()}

    return read
