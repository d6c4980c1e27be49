import pytest

from coordinator.errors import InputError
from sites.files.graphs.contacts import join_contacts, read_network, read_people
from sites.files.graphs.sources import ContactFile, PeopleFile


def read(path, **options):
    return join_contacts(read_network(ContactFile(file=path, **options)), path.name)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("1,2\n2,10\n", {}),
        ("10 2\n2 1\n1 2\n1 1\n", {}),
        ("a;b\n1;2\n2;10\n", {}),
        ("1.0,2\n2.0,10\n", {}),
        ("Ward contacts\n\n1\t2\n2\t10\n", {}),
        ("Ward 3, May\nSource,Target\n1,2\n2,10\n", {}),
        ("source,target,remarks\n1,2,\n2,10,lunch\n", {}),
        ("# Undirected graph, 3 nodes\n# FromNodeId\tToNodeId\n1\t2\n2\t10\n", {}),
        ("# who whom\n1 2\n2 10\n", {"pair": ["who", "whom"]}),
        ("20\t1\t2\tMED\n40\t2\t10\tADM\n", {"pair": [2, 3]}),
        ("t,who,whom\n20,1,2\n40,2,10\n", {"pair": [2, 3]}),
        ("t,who,whom\n20,1,2\n40,2,10\n", {"pair": ["WHO", "whom"]}),
        ("1,2,\n2,10,lunch\n2,1,\n", {"pair": [1, 2]}),
    ],
)
def test_every_form_gives_the_same_graph(save, content, options):
    contacts = read(save(content), **options)
    assert contacts.people == ("1", "2", "10")
    assert contacts.pairs.tolist() == [[0, 1], [1, 2]]
    assert contacts.weights.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("content", "people"),
    [
        ("NA,007\n007,7x\n", ("007", "7x", "NA")),
        ("ann,bob\nbob,cy\n", ("ann", "bob", "cy")),
        ("from,to\nann,bob\n", ("ann", "bob")),
        (
            "person1,person2\nperson3,person4\nperson1,person4\n",
            tuple(f"person{i}" for i in "1234"),
        ),
        ("g,h\nh,i\ni,j\n", ("g", "h", "i", "j")),
        ("a,b\ni,j\nb,c\n", ("a", "b", "c", "i", "j")),
        ("#a,#b\n#b,#c\n", ("#a", "#b", "#c")),
        ("ann,bob\nbob,cy,x\nbob,cy,y\n", ("ann", "bob", "cy")),
        ("1,2\n3,3\n", ("1", "2", "3")),
        ("1\xa0157\t2\n2\t1157\n", ("2", "1157")),
    ],
)
def test_nobody_is_lost_or_made_up(save, content, people):
    assert read(save(content), pair=[1, 2]).people == people


def test_a_first_row_that_could_be_either_needs_the_option(save):
    path = save("ann,bob\ncy,di\n")
    with pytest.raises(InputError, match="header = true"):
        read(path)
    assert len(read(path, header=False).people) == 4
    assert len(read(path, header=True).people) == 2


@pytest.mark.parametrize(
    "content",
    ["1,2,0.5\n2,1,2\n2,3,4\n3,3,9\n", "1;2;2,5\n2;3;4\n", "1 2 2.5\n2 1 2.5\n2 3 4\n3 2 4\n"],
    ids=["repeats add up", "decimal comma", "a mirrored list counts once"],
)
def test_weights(save, content):
    assert read(save(content), weight=3).weights.tolist() == [2.5, 4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"pair = \[2, 3\]"),
        ({"pair": [1, 4]}, "no column 4"),
        ({"pair": [1, 1]}, "different columns"),
        ({"weight": 3}, "line 2, column 3: a weight"),
    ],
)
def test_wrong_columns_are_refused(save, options, message):
    with pytest.raises(InputError, match=message):
        read(save("1,2,3\n2,3,-1\n"), **options)


def test_two_spellings_of_a_name_are_pointed_out(save, caplog):
    read(save("from,to\nAnn,Bob\nann,Cy\n"))
    assert '"Ann" and "ann" are taken for two people' in caplog.text


@pytest.mark.parametrize(
    "content",
    [
        "id,group\n007,teen\n8,\n9,elderly\n",
        "Group;Room;Person\nElderly;a;9\nTEEN;b;007\n;c;8\nteen;b;007\n",
        "007,teen\n8\n9,elderly\n",
    ],
)
def test_people_and_their_groups(save, content):
    people = read_people(PeopleFile(file=save(content)))
    assert people == {"007": "teen", "8": "", "9": "elderly"}


def test_a_person_has_one_group(save):
    with pytest.raises(InputError, match=r'line 3.*1 is both "teen" and "adult"'):
        read_people(PeopleFile(file=save("id,group\n1,teen\n1,adult\n")))


def test_the_hospital_ward(reference_data):
    contacts = read(reference_data / "hospital-ward/contacts.dat", pair=[2, 3])
    assert (len(contacts.people), len(contacts.pairs)) == (75, 1139)


@pytest.mark.parametrize("heading", ["age_months", "household", "Year of birth"])
def test_numbers_that_are_no_ages_in_years_warn(save, caplog, heading):
    path = save(f"id,{heading}\n1,30\n2,100\n")
    assert read_people(PeopleFile(file=path, group=heading)) == {"1": "30", "2": "100"}
    assert not caplog.text
    read_people(PeopleFile(file=path))
    assert f'`group = "{heading}"`' in caplog.text
