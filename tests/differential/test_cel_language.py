"""The same CEL expressions, evaluated and checked by both servers."""

import pytest

ROLE, LOGIN = "auth/jwt/cel/role/r", "auth/jwt/cel/login"
GRANT = "pb.Auth{alias: logical.Alias{name: 'a'}}"
CLAIMS = {"n": 12, "big": 12345678, "half": 0.5, "mixed": ["a", 1, None, True], "inner": {"a": {"b": 2}}, "nil": None}


def lines(text: str) -> list[str]:
    """One expression a line, or several with ` ; ` between them."""
    return [part.strip() for line in text.strip().splitlines() for part in line.split(" ; ")]


VALUES = {
    "literals": r"""
        0 ; 007 ; 0xfF ; 0x10u ; 18446744073709551615u ; -9223372036854775808 ; .5 ; 1e3 ; 1.5E-3 ; -0.0 ; null
        'a"b' ; "\x41\101\u00e9\U0001F600" ; "\a\b\f\n\r\t\v\\\?\`\'" ; r'\n' ; R"a\" ; '''it's''' ; r'''\'''
        base64.encode(b'\xff\377é') ; br'\x' ; [1, 'a', [],] ; {'b': 1, 'a': 2,} ; {1: 1, 1: 2} ; 1 // comment
        {'a-b.c': 1}.`a-b.c` ; {'if': 1}.if ; .claims.n ; !!true ; --1 ; -(-1) ; - 1
    """,
    "arithmetic": r"""
        1 + 2 * 3 - 4 / 2 ; -7 / 2 ; -7 % 2 ; 7 % -2 ; 7u / 2u ; 7u % 4u ; 2u * 3u - 1u ; 10 - 3 - 2 ; 0.1 + 0.2
        1.0 / 0.0 ; -1.0 / 0.0 ; 0.0 / 0.0 ; 1e308 * 10.0 ; 'a' + 'b' ; b'a' + b'b' ; [1] + ['a'] ; [] + [] ; '' + ''
    """,
    "comparison": r"""
        1 == 1.0 ; 1u == 1 ; -1 < 1u ; 18446744073709551615u > -1 ; 1 < 1.5 ; 1 == '1' ; null == null ; 1 != null
        9007199254740993 == 9007199254740992.0 ; 0.0 / 0.0 == 0.0 / 0.0 ; 0.0 / 0.0 != 1 ; 1 <= 0.0 / 0.0
        'a' < 'B' ; 'é' > 'z' ; b'a' < b'ab' ; false < true ; 'a' == b'a' ; [1, 2] == [1.0, 2u] ; [1] == [1, 2]
        {'a': 1, 'b': 2} == {'b': 2.0, 'a': 1} ; {'a': 1} == {'b': 1} ; 1.0 in [1] ; 2u in {2: 0} ; null in [null]
        type(1) == int ; type(int) == type ; type(null) == null_type ; type(now) == google.protobuf.Timestamp
    """,
    "logic": r"""
        1 / 0 == 1 || true ; true || 1 / 0 == 1 ; 1 / 0 == 1 && false ; 'a' || true ; false && nope ; nope(1) || true
        true || false && false ; false ? 1 / 0 : 'a' ; false ? 1 : false ? 2 : 3 ; true ? (false ? 1 : 2) : 3
    """,
    "claims": r"""
        claims.n ; claims['n'] == 12 ; string(claims.n) ; string(claims.big) ; int(claims.big) ; claims.half
        claims.mixed ; claims.inner.a.b ; claims.nil ; has(claims.nil) ; has(claims.nope) ; has(claims.n.a)
        'nil' in claims ; claims.mixed[claims.inner.a.b] ; claims.mixed[1u] ; size(claims.inner) ; operation
    """,
    "conversions": r"""
        int(-1.9) ; int('+12') ; int(5u) ; uint(1.9) ; uint('7') ; double('1e2') ; double('-Infinity') ; double(3u)
        string(123456.0) ; string(1234567.0) ; string(0.0001) ; string(0.00001) ; string(1e100) ; string(5e-324)
        string(1.0 / 0.0) ; string(-0.0) ; string(1.0 / 3.0) ; string(true) ; string(3u) ; string(b'\303\251')
        bytes('é').size() ; bool('T') ; bool('0') ; dyn(1) ; type([]) ; type({}) ; type(optional.none())
    """,
    "macros": r"""
        [1, 2].all(x, x > 0) ; [].all(x, false) ; [0, 1].all(x, 1 / x == 5) ; [0, 1].exists(x, 1 / x == 1)
        [1, 1].exists_one(x, x == 1) ; [1, 2].exists_one(x, x == 1) ; [1, 2, 3].filter(x, x % 2 == 1)
        [1, 2].map(x, x * 2) ; [1, 2, 3].map(x, x > 1, -x) ; {'a': 1}.map(k, k + k) ; {'a': 1}.exists(k, k == 'a')
        [1, 2].map(x, [10].map(y, x + y)) ; [1].map(x, [2].map(x, x) + [x]) ; [1].map(claims, claims)
    """,
    "optionals": r"""
        claims.?nope.orValue(1) ; claims.?inner.a.b.value() ; claims.?inner.nope.b.hasValue() ; [1][?3].hasValue()
        claims[?'n'].or(optional.of(1 / 0)).value() ; optional.none().or(optional.of(2)).value() ; has(claims.?inner.a)
        [?claims.?nope, ?claims.?n, 1] ; {?'a': claims.?nope, ?'b': claims.?n} ; optional.of(1) == optional.of(1.0)
        optional.ofNonZeroValue('').hasValue() ; optional.ofNonZeroValue([0]).hasValue() ; [].first().hasValue()
        claims.?n.optMap(n, n + 1.0).value() ; claims.?inner.optFlatMap(i, i.?z).hasValue() ; [1, 2].last().value()
        optional.unwrap([optional.none(), optional.of(1)]) ; [optional.of(2)].unwrapOpt() ; null.?a.hasValue()
        claims.?n ; claims.?nope ; optional.of(claims.?half) ; [1].first()
    """,
    "strings": r"""
        size('héé') ; 'abc'.contains('') ; 'abc'.startsWith('ab') ; 'abc'.endsWith('ab') ; 'héé'.charAt(2)
        'héé'.charAt(3) ; 'héllo'.indexOf('l') ; 'héllo'.indexOf('l', 3) ; 'abc'.indexOf('a', 9) ; 'abc'.indexOf('', 9)
        'aaaa'.lastIndexOf('aa') ; 'aaaa'.lastIndexOf('aa', 1) ; 'abc'.lastIndexOf('c', 3) ; 'abc'.lastIndexOf('')
        'ÀbC'.lowerAscii() ; 'àbC'.upperAscii() ; 'aaa'.replace('a', 'bb', 2) ; 'éb'.replace('', '-')
        'aaa'.replace('a', 'b', 0) ; 'a,b,'.split(',') ; 'a,b,c'.split(',', 2) ; 'éb'.split('') ; ''.split(',').size()
        ''.split('').size() ; 'héllo'.substring(1, 3) ; '\u00a0 a b\n'.trim() ; ['a', 'b'].join('--') ; 'aé😀'.reverse()
        strings.quote('a"\n\\é')
    """,
    "format": r"""
        '%x %X'.format(['é/z', b'\xab']) ; '%x'.format(['']) ; '%x %o %b %b'.format([-255, 8u, 5, true])
        '%d %d'.format([-9223372036854775808, 1.5]) ; '%f %.0f %.2e'.format([1, 2.5, 12345.678]) ; '100%%'.format([])
        '%s'.format([1e21]) ; '%s'.format([{2: [null], 10: b'a', true: int}]) ; '%s'.format([duration('90m')])
        '%s'.format([timestamp('2020-01-01T00:00:00+02:00')]) ; '%f'.format([1.0 / 0.0])
    """,
    "lists and sets": r"""
        lists.range(3) ; [1, 2, 3].slice(1, 3) ; [1].slice(1, 1) ; [[1], [[2]]].flatten() ; [1, [[2]]].flatten(5)
        [1, 1.0, 'a', 1u].distinct() ; [1, 'a'].reverse() ; ['b', 'B', 'a'].sort() ; [].sort() ; [1, 3, 2].sortBy(x, -x)
        sets.contains([1, 2], [2.0, 2]) ; sets.contains([], [1]) ; sets.equivalent([1, 1], [1u])
        sets.equivalent([1, 2], [1]) ; sets.intersects([[1]], [[1], 2]) ; sets.intersects([], [])
    """,
    "math": r"""
        math.greatest(1, 2.5, 2u) ; math.least([3, 1u]) ; math.least(1, 1.0) ; math.greatest(4) ; math.ceil(-1.5)
        math.floor(-1.5) ; math.round(-2.5) ; math.trunc(2.9) ; math.abs(-2) ; math.abs(-0.5) ; math.sign(-3.0)
        math.sign(3u) ; math.sqrt(9) ; math.sqrt(-1.0) ; math.isNaN(1.0) ; math.isInf(1.0 / 0.0) ; math.isFinite(1.0)
        math.bitAnd(-1, 6) ; math.bitOr(1u, 2u) ; math.bitXor(5, 3) ; math.bitNot(0u) ; math.bitShiftLeft(1, 63)
        math.bitShiftRight(-1, 1) ; math.bitShiftLeft(1u, 64)
    """,
    "regular expressions": r"""
        'abc'.matches('b') ; matches('abc', '^b') ; 'a\n'.matches('a$') ; 'a\nb'.matches('(?m)^b$') ; '\n'.matches('.')
        '\r'.matches('.') ; '\n'.matches('(?s).') ; 'É'.matches('(?i)é') ; 'é'.matches(r'^\w$') ; 'é'.matches(r'^\pL$')
        'α'.matches(r'\p{Greek}') ; '\n'.matches(r'\v') ; 'a.'.matches(r'^\Qa.\E\z') ; ']'.matches('[]a]')
        'a'.matches('[[:alpha:]]') ; 'a{,2}'.matches('^a{,2}$') ; 'A'.matches(r'\101') ; 'ab'.matches('(?P<x>a)(?<y>b)')
        regex.extractAll('a-b.c d', r'[\w-.]+') ; regex.extractAll('a-1 é', r'[\pL-\d]+') ; '-'.matches('[[:digit:]-x]')
        [r'\s', r'\S', r'[\s]', r'[\S]', r'[^\s-]', r'[^\S]'].map(p, regex.extractAll('\v\v a-', p).size())
        'aa'.matches('^a' + '{2}$') ; regex.extract('id=42', r'id=(\d+)').value() ; regex.extract('a', 'b').hasValue()
        regex.extractAll('a1b22', r'\d+') ; regex.extractAll('éb', '') ; regex.extractAll('ab b', '(a)?b')
        regex.replace('abbc', 'b*', '-') ; regex.replace('a b', r'(\w) (\w)', r'\2\\\1$1\0')
        regex.replace('aaa', 'a', 'b', 2) ; regex.replace('aaa', '(?U)a+', 'b') ; regex.replace('aa', '^a', 'b')
    """,
    "encoders": r"""
        base64.encode(b'ab') ; base64.decode('YWI=') ; base64.decode('YWI') ; json.encode({'b': [1, null], 'a': b'a'})
        json.encode([1e21, 1e20, 1e-7, 0.000001, 9007199254740992, '<é\u2028>', duration('1.5s'), timestamp(0)])
        encode_json(claims.inner) ; encode_json({'a': 9007199254740993}) ; encode_json([1]) ; decode_json('{')
        decode_json('{"a": [1, null]}') ; type(decode_json('1'))
        ['a@b', 'A B <a@b.c>', '"a b"@c', 'a@[1.2.3.4]', 'a@b (c (d))', ' é@é '].map(x, check_valid_email(x))
        ['', 'a', 'a b@c', 'a..b@c', '.a@b', 'a@b.', 'a@b, c@d', '<a@b', 'a@b (c', 'a@[b]'].map(x, check_valid_email(x))
    """,
    "time": r"""
        string(timestamp('2024-02-29T23:59:59.120-05:30')) ; timestamp('0001-01-01T00:00:00Z') ; timestamp(253402300799)
        int(timestamp('1969-12-31T23:59:59.5Z')) ; timestamp(0) - duration('1ns') ; duration('1h') + timestamp(0)
        timestamp(5) - timestamp(9) ; duration('1h1.5m') - duration('-1us') ; duration('0') ; int(duration('1s'))
        duration('-90m').getHours() ; duration('90m').getMinutes() ; duration('1.5s').getMilliseconds()
        duration('1s') < duration('1001ms') ; timestamp('2020-01-01T01:00:00+01:00') == timestamp(1577836800)
        [timestamp('2024-12-31T22:04:05.006Z')].map(t, [t.getFullYear(), t.getMonth(), t.getDayOfYear(), t.getDate()])
        [timestamp('2024-12-31T22:04:05.006Z')].map(t, [t.getDayOfWeek(), t.getSeconds(), t.getMilliseconds()])
        ['UTC', '', '+02:00', '-0:30', 'Asia/Kathmandu', 'Etc/GMT+5'].map(z, timestamp(1735682645).getMinutes(z))
        lists.range(40).map(i, timestamp(i * 190000000 - 2500000000).getHours('America/New_York'))
        lists.range(60).map(i, timestamp(4109878800 + i * 1800 - 36000).getHours('Europe/Paris'))
        lists.range(53).map(i, timestamp(8000000000 + i * 604800).getMinutes('Australia/Lord_Howe'))
        lists.range(53).map(i, timestamp(8000000000 + i * 604800).getHours('Europe/Dublin'))
    """,
    "messages": r"""
        pb.Auth{display_name: 'a'}.display_name ; pb.Auth{}.policies ; pb.Auth{}.alias.name
        pb.Auth{alias: null}.num_uses ; .pb.Auth{num_uses: 1,}.num_uses
        has(pb.Auth{display_name: ''}.display_name) ; has(pb.Auth{alias: logical.Alias{}}.alias) ; type(pb.Auth{})
        pb.Auth{policies: []} == pb.Auth{} ; pb.Auth{policies: ['a']} == pb.Auth{} ; pb.Auth{}.?alias.hasValue()
        pb.Auth{?display_name: claims.?nope}.display_name ; pb.LeaseOptions{}.issue_time
        google.protobuf.Duration{seconds: 1, nanos: 5} ; google.protobuf.Int32Value{value: 3} ; pb.Auth{} == null
    """,
}

# A cause that both servers give, and expressions that fail with it.
FAILURES = {
    "division by zero": "1 / 0 ; 1u / 0u ; 1 / 0 == 1 && true ; [0].map(x, 1 / x) ; [1, 0].exists_one(x, 1 / x == 1)",
    "modulus by zero": "1 % 0",
    "integer overflow": """
        9223372036854775807 + 1 ; -9223372036854775808 / -1 ; 0u - 1u ; int(1e19) ; uint(-1) ; int(0.0 / 0.0)
        math.abs(-9223372036854775808) ; timestamp(253402300799) - timestamp(0)
    """,
    "no such overload": """
        1 + 1.0 ; 1 < 'a' ; null < null ; 1 ? 2 : 3 ; 1 && true ; -1u ; 1.5 % 1.0 ; string(null) ; string([]) ; nope(1)
        size(1) ; 'a' in 'a' ; [1].join() ; math.ceil(1) ; [1].filter(x, x)
    """,
    "no such key: nope": "claims.nope ; claims['nope'] ; claims.n.nope ; has(claims.nope.a)",
    "no such attribute(s): nope": "nope",
    "no such field": "pb.Auth{nope: 1} ; pb.Auth{}.nope",
    "field type conversion error for pb.Auth.": "pb.Auth{policies: [1]} ; pb.Auth{display_name: null}",
    "index out of": "[1][1] ; [1][-1] ; 'a'.charAt(2) ; 'a'.substring(-1) ; 'a'.indexOf('a', -1)",
    "type conversion error from 'string'": "int('1.0') ; uint('-1') ; double(' 1') ; bool('yes') ; duration('1d')",
    "error parsing regexp": r"""
        'a'.matches('(') ; 'a'.matches('(?=a)') ; 'a'.matches('(?<!a)') ; 'aa'.matches(r'(a)\1') ; 'a'.matches('a++')
        'a'.matches('a{1001}') ; 'a'.matches('(*UCP)a') ; 'a'.matches(r'a\Z') ; 'a'.matches('(?x)a') ; 'a'.matches('[a')
        'a'.matches('[[:](?=a)[:]]')
    """,
    "formatting": "'%d'.format(['a']) ; '%5d'.format([1]) ; '%s'.format([pb.Auth{}]) ; '%.101f'.format([1.0])",
    "": r"""
        optional.none().value() ; timestamp('2023-02-29T00:00:00Z') ; timestamp(253402300800) ; now.getHours('../UTC')
        now.getHours('+24:00') ; string(b'\xff') ; [1, 'a'].sort() ; [1].slice(0, 2) ; lists.range(-1) ; 1.all(x, true)
        base64.decode('YQ=') ; json.encode(0.0 / 0.0) ; regex.extract('a', '(a)(b)') ; regex.replace('a', 'a', r'\1')
        math.bitShiftLeft(1, -1) ; [1][0.5] ; claims[?[]] ; pb.Nope{}
    """,
}

NOT_PARSED = r"""
    1 + ; (1 ; [1 2] ; f(1,) ; a.true ; 1 = 1 ; 'a ; '\q' ; '\ud800' ; b'\u00e9' ; 9223372036854775808 ; 1e999 ; if
    has(a) ; [1].all(1, true) ; a ? b ? 1 : 2 : 3 ; -!a ; a.?b() ; `a` ; math.least() ; math.greatest(1, 'a')
"""

# The message, with its position, is OpenBao's own.
NOT_CHECKED = """
    nope ; nope(1) ; nope.a ; 1 + 'a' ; 1 == 1.0 ; 1 < 1.5 ; 'a' == null ; [1] + ['a'] ; 1 in ['a'] ; claims[1] ; -'a'
    [1]['a'] ; 'a'.size(1) ; 1.startsWith('a') ; 1 && true ; now.a ; pb.Auth{}.nope ; pb.Auth{nope: 1} ; pb.Nope{}
    pb.Auth{policies: [1]} ; pb.Auth{policies: null} ; pb.Auth{alias: 'a'} ; pb.Auth{metadata: {'a': 1}} ; operation + 1
    [1].all(x, x) ; 'a'.all(x, true) ; [1].map(x, x + 'a') ; [1].map(x, x)[0] + 'a' ; [1].map(x, x) + [x]
    optional.of(1).orValue('a') ; [[1]].sort() ; pb.LeaseOptions{TTL: duration('1s')}
"""

CHECKED = """
    true ? 'a' : pb.Auth{} ; (true ? 'a' : 1) + 1 ; claims.a + claims.b ; claims.a.b[0].size() > 1 ; now == null
    [] + ['a'] ; [1, 'a'] + [2.0] ; {} == {'a': 1} ; pb.Auth{policies: [], metadata: {}, alias: null} ; dyn(1) < 1.5
    pb.Auth{policies: [claims.a, 'b'], metadata: {'a': claims.a}} ; claims.a.map(x, x.y).sort() ; type(1) == type('a')
    optional.none().orValue(1) + 1 ; claims.?a.b.orValue('') + 'a' ; math.least(1, 2.0) ; size(claims.a) + 1
"""


@pytest.fixture
def log_in(twin, gitlab):
    """Stores a program, and returns both servers' answers to a login."""
    twin.prepare("POST", "sys/auth/jwt", {"type": "jwt"})
    twin.prepare("POST", "auth/jwt/config", {"jwt_validation_pubkeys": gitlab.public_pem()})
    token = gitlab.job_token(3, **CLAIMS)

    def attempt(variables, expression):
        listed = [{"name": f"v{i}", "expression": text} for i, text in enumerate(variables)]
        twin.prepare("POST", ROLE, {"cel_program": {"variables": listed, "expression": expression}})
        return twin.with_token("").send("POST", LOGIN, {"role": "r", "jwt": token})

    return attempt


def write(twin, expression):
    return twin.send("POST", ROLE, {"cel_program": {"expression": expression}})


def error_of(answer) -> str:
    return answer.get("errors", [""])[0]


def test_values_and_their_types_agree(log_in):
    """A program that gives a string is refused with it, which shows the results."""
    for group in map(lines, VALUES.values()):
        results = ", ".join(f"'%s: %s'.format([type(v{i}), v{i}])" for i in range(len(group)))
        answers = log_in(group, f"['', {results}].join(' ; ')")
        ours, theirs = (error_of(answer).split(" ; ")[1:] for answer in answers)
        assert len(ours) == len(theirs) == len(group), answers
        assert dict(zip(group, ours, strict=True)) == dict(zip(group, theirs, strict=True))


def test_the_same_expressions_fail_for_the_same_cause(log_in):
    assert [answer["status"] for answer in log_in(["1"], GRANT)] == [200, 200]
    for cause, group in FAILURES.items():
        for expression in lines(group):
            for answer in log_in([expression], GRANT):
                assert answer["status"] == 400 and cause in error_of(answer), (expression, answer)


def test_the_same_expressions_are_refused_at_write(twin):
    twin.prepare("POST", "sys/auth/jwt", {"type": "jwt"})
    for expression in lines(NOT_PARSED):
        for answer in write(twin, expression):
            assert "invalid CEL syntax for main expression: ERROR: <input>:1:" in error_of(answer), (expression, answer)
    for expression in lines(NOT_CHECKED):
        ours, theirs = (error_of(answer).partition("ERROR: ")[2] for answer in write(twin, expression))
        assert ours == theirs.splitlines()[0] + "\n\n", expression  # `cel-wording`: no source line
    for expression in lines(CHECKED):
        twin.prepare("POST", ROLE, {"cel_program": {"expression": expression}})


def test_listed_differences(log_in, twin):
    """OpenBao evaluates each of these, and Coffer does not."""
    for difference, expression in (
        ("cel-corners", "{1.5: 1}"),
        ("cel-corners", "double('0x1p2')"),
        ("cel-corners", "now.getHours('Local')"),
        ("cel-corners", "json.encode(pb.Auth{})"),
        ("cel-corners", "google.protobuf.ListValue{}"),
        ("cel-limits", "lists.range(1100).all(a, lists.range(1100).all(b, true))"),
        ("cel-limits", f"'{'a' * 40}!'.matches('^(a+)+$')"),
    ):
        assert [answer["status"] for answer in log_in([expression], GRANT)] == [400, 200], (difference, expression)
    twin.post(
        ROLE,
        {"cel_program": {"expression": "1 +"}},
        differs=["cel-wording", "jwt-callers-mistake", "status", "errors"],
    )


def test_a_program_has_a_largest_size(twin):
    twin.prepare("POST", "sys/auth/jwt", {"type": "jwt"})
    variables = [{"name": name, "expression": "1".ljust(65536)} for name in "abc"]
    twin.prepare("POST", ROLE, {"cel_program": {"variables": variables, "expression": "a".ljust(65536)}})
    ours, theirs = twin.send("POST", ROLE, {"cel_program": {"variables": variables, "expression": "a".ljust(65537)}})
    assert (ours["status"], theirs["status"]) == (400, 200)
    assert "more than 262144 bytes" in error_of(ours)
