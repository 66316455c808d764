import numpy as np
import pandas as pd
import pytest
from meter_files import (
    BODY,
    CLEAN,
    GERMAN,
    HEADER,
    TEXT,
    TIMES,
    assert_same,
)

from vvc_fast.exceptions import VvcWarning

SPELLINGS = {
    "clean": TEXT,
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")},
    **{repr(end): TEXT.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", "\n,,\n")},
    **{repr(mark): TEXT.replace(",", mark) for mark in (";", "\t", "|", ", ", " ", "   ")},
    "german": GERMAN,
    "thousands point": GERMAN.replace("1234", "1.234"),
    "thousands space": GERMAN.replace("1234", "1\N{NO-BREAK SPACE}234"),
    "thousands apostrophe": TEXT.replace("1234", "1'234"),
    "thousands comma": TEXT.replace("1234.5", '"1,234.5"'),
    "quoted": CLEAN.to_csv(quoting=1),
    "quoted decimal comma": CLEAN.to_csv(decimal=","),
    "minus sign": TEXT.replace("-0.25", "\N{MINUS SIGN}0.25"),
    "brackets": TEXT.replace("-0.25", "(0.25)"),
    "trailing minus": TEXT.replace("-0.25", "0.25-"),
    "exponent": CLEAN.to_csv(float_format="%.6E"),
    "declared separator": "sep=;\n" + GERMAN,
    "title": "Feeder 7, June; draft\n\n" + TEXT,
    "details": "Exported,2024-07-01 10:00\nRows,3\n2024-06-21\n\n" + TEXT,
    "units": f"{HEADER}\n,kW,[kW]\n{BODY}",
    "groups": ",PV,PV\n" + TEXT,
    "footer": TEXT + "\nTotal,3.25,1246.625\n3 rows exported\n",
    "joined files": TEXT.replace("2024-06-22", HEADER + "\n2024-06-22"),
    "padded labels": " time , Süd , 0 \n" + BODY,
    "row numbers": CLEAN.reset_index().to_csv(),
    "time last": CLEAN.assign(time=TIMES).to_csv(index=False),
    "reversed": CLEAN[::-1].to_csv(),
    "shuffled": CLEAN.iloc[[1, 2, 0]].to_csv(),
    "24:00": TEXT.replace("22 00:00", "21 24:00"),
    "two columns": GERMAN.replace("time", "Datum;Uhrzeit").replace("2024 ", "2024;"),
    "interval": GERMAN.replace("23:30", "23:30 - 23:45").replace("00:00", "00:00 - 00:15"),
    "end and start": CLEAN.set_index([(TIMES + TIMES.freq).rename("end"), TIMES]).to_csv(),
    "serial days": CLEAN.set_axis(pd.Index(np.round(45464 + np.arange(94, 97) / 96, 5), name="time")).to_csv(),
    "calendar fields": CLEAN.assign(Year=2024, Month=6, Day=TIMES.day, Hour=TIMES.hour, Minute=TIMES.minute).to_csv(
        index=False
    ),
    **{
        layout: CLEAN.to_csv(date_format=layout)
        for layout in (
            *("%Y-%m-%dT%H:%M:%S.%f", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M:%S %p"),
            *("%d %b %Y %H:%M", "%d-%b-%y %H:%M", "%a, %B %d, %Y %H:%M", "%d.%m.%Y %H.%M", "%Y%m%d%H%M"),
            *("%Y%m%dT%H%M%S", "%Y%m%d:%H%M"),
        )
    },
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_equal_the_clean_file(read, name):
    frame = read(SPELLINGS[name])
    assert_same(frame, CLEAN)
    assert frame.attrs["dated"] is True


def test_other_code_pages(read):
    content = "time,Нагрузка\n00:00,1\n".encode("cp1251")
    with pytest.warns(VvcWarning, match="`encoding`"):
        read(content)
    assert list(read(content, encoding="cp1251")) == ["Нагрузка"]


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_spellings_gives_the_numbers_back(read, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    start = pd.Timestamp(2024, 6, rng.integers(13, 29), rng.integers(24))
    times = pd.date_range(start, periods=rng.integers(4, 150), freq=pick("1s", "1min", "15min"), name="time")
    values = rng.normal(size=(len(times), rng.integers(1, 6))) * 10.0 ** rng.integers(-3, 6)
    expected = pd.DataFrame(values, times).rename(columns=pick(str, "Zähler {}".format))
    lines = expected.sample(frac=1, random_state=seed).to_csv(
        sep=pick(",", ";", "\t", "|"),
        decimal=pick(".", ","),
        quoting=pick(0, 1),
        date_format=pick("%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"),
        lineterminator="\n",
    )
    text = pick("", "Export 2024, site 3\n\n") + lines + pick("", "\n\n", "End of data\n")
    content = text.replace("\n", pick("\n", "\r\n", "\r")).encode(pick("utf-8-sig", "utf-16", "cp1252"))
    assert_same(read(content), expected)
