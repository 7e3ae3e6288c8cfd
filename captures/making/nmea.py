"""A satellite receiver that reports once a second while it moves in a wide circle."""

import functools
import math
import operator
from datetime import datetime, timedelta

START = datetime(2026, 11, 18, 11, 6, 40)
PRNS = (2, 5, 7, 9, 13, 16, 20, 27, 30)


def sentence(text):
    return f"${text}*{functools.reduce(operator.xor, text.encode(), 0):02X}\r\n".encode()


def angle(degrees, width, letters):
    whole, minutes = divmod(round(abs(degrees) * 60 * 10**5), 60 * 10**5)
    return f"{whole:0{width}d}{minutes / 10**5:08.5f},{letters[degrees < 0]}"


def report(random, second):
    now, turn = START + timedelta(seconds=second), second / 300
    time, hdop = f"{now:%H%M%S}.00", random.uniform(0.8, 1.4)
    north, east = -33.85 + 0.02 * math.sin(turn), 151.28 + 0.02 * math.cos(turn)
    place = f"{angle(north, 2, 'NS')},{angle(east, 3, 'EW')}"
    knots, course = random.uniform(13, 15), -math.degrees(turn) % 360
    used = ",".join([*(f"{prn:02d}" for prn in PRNS[:7]), *[""] * 5])
    yield f"GPRMC,{time},A,{place},{knots:.3f},{course:.2f},{now:%d%m%y},,,A"
    yield f"GPVTG,{course:.2f},T,,M,{knots:.3f},N,{knots * 1.852:.3f},K,A"
    yield f"GPGGA,{time},{place},1,07,{hdop:.2f},{random.uniform(1, 4):.1f},M,22.4,M,,"
    yield f"GPGSA,A,3,{used},{math.hypot(hdop, 1.5):.2f},{hdop:.2f},1.50"
    sky = [
        f"{prn:02d},{5 + prn * 7 % 80:02d},{prn * 47 % 360:03d},"
        + (str(random.randrange(28, 46)) if prn in PRNS[:7] else "")
        for prn in PRNS
    ]
    for part in range(3):
        yield f"GPGSV,3,{part + 1},{len(PRNS):02d}," + ",".join(sky[4 * part : 4 * part + 4])
    yield f"GPGLL,{place},{time},A,A"


def conversation(random, rounds):
    return [("rx", sentence(text)) for second in range(rounds) for text in report(random, second)]
