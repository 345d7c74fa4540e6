"""Label one database's minutes."""

from apnealab import command, paths
from apnealab.databases.labels import label_database
from apnealab.databases.layout import find_layout
from apnealab.files import write_table
from apnealab.params import load_params


def main(database: str) -> None:
    params = load_params()
    layout = find_layout(params.databases[database])
    labels, ignored = label_database(layout, paths.raw(database), params.label.rules[database])
    write_table(paths.labels(database), labels)
    print(f"{database}: {labels['night'].nunique()} nights, {len(labels)} minutes, {labels['apnea'].sum()} apnea")
    for name, count in ignored.most_common():
        print(f"{database}: ignored {count} of type {name!r}")


if __name__ == "__main__":
    command.run(main)
