import json

import numpy as np

from msdcore import Policy, Slots, select


def test_a_result_shows_as_a_table_and_keeps_text_as_text():
    policy = Policy(k=2, rules=[Slots("slots")])
    result = select(np.eye(3), policy, [0.25, 3, 2], {"slots": [["a"], ["<b>top</b>"], ["side"]]})
    assert [line.split() for line in str(result).splitlines()[-3:]] == [
        ["rank", "index", "score", "slot"],
        ["1", "1", "3", "<b>top</b>"],
        ["2", "2", "2", "side"],
    ]
    assert "<td>&lt;b&gt;top&lt;/b&gt;</td>" in result._repr_html_()
    assert json.loads(json.dumps(result.to_dict()))["indices"] == [1, 2]


def test_a_result_without_a_list_shows_its_note():
    result = select(np.empty((0, 3)), Policy(k=2))
    assert result.note in str(result)
    assert result.note in result._repr_html_()
