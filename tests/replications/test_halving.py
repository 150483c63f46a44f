from psybci.paradigms.typing.matrix import TypedLine
from psybci.replications.halving.paradigm import Tree


def offers(tree, *answers):
    seen = []
    for selected in answers:
        seen.append("".join(tree.offer))
        tree.answer(selected)
    return seen


def test_a_tree_halves_goes_back_and_deletes():
    tree = Tree(tuple("ABCDE"), TypedLine(["C"], " "))
    assert tree.should_select
    assert offers(tree, False, False, False, True) == ["ABC", "DE", "ABC", "DE"]
    assert offers(tree, False, False) == ["D", "E"] and tree.should_select
    assert offers(tree, True, True, True, True) == ["", "ABC", "AB", "A"]
    assert tree.line.typed == ["A"] and not tree.should_select
    assert offers(tree, False, False, True) == ["ABC", "DE", ""] and tree.line.typed == []
    assert offers(tree, True, False, True) == ["ABC", "AB", "C"] and tree.line.done
