//! Tables as spreadsheets save them. Each form must be the clean one's assets, unchanged.

use std::fs;

use serde_json::json;

use crate::{
    STRANGER,
    applying::{each, prepared},
    ours, utf16,
};

#[tokio::test]
async fn a_table_means_the_same_however_it_was_saved_or_its_error_names_the_cause() {
    let stack = prepared(ours().await).await;
    let cli = &stack.cli;
    let money = stack.anvil.deploy_money("Money", STRANGER).await;
    let table = |separator: &str, amount: &str| {
        let rows = [
            ["name", "description", "tags", "file", "price", "token"].map(str::to_owned),
            [
                "São Paulo",
                "\"Rain; \"\"daily\"\",\nin mm\"",
                "\"rain, br\"",
                "a.csv",
                amount,
                &money.to_string(),
            ]
            .map(str::to_owned),
            ["Köln", "Wind", "", "b.csv", "free", ""].map(str::to_owned),
        ];
        rows.map(|row| row.join(separator)).join("\n")
    };
    let run = async |bytes: &[u8], flags: &str| {
        fs::write(cli.path("t.csv"), bytes).unwrap();
        cli.run(&format!("apply t.csv --json {flags}")).await
    };
    let clean = table(",", "1234.5");
    let first = run(clean.as_bytes(), "").await.lines();
    let did = first[0]["did"].as_str().unwrap();
    let metadata = stack.resolve(did).await["metadata"].take();
    assert_eq!(metadata["description"], "Rain; \"daily\",\nin mm");
    assert_eq!(metadata["tags"], json!(["rain", "br"]));
    assert!(cli.run("list").await.ok().contains("1234.5 "));

    let german = table(";", "1.234,50");
    let latin1: Vec<u8> = german.chars().map(|c| c as u8).collect();
    let mut forms = vec![
        (latin1.clone(), "--encoding windows-1252"),
        (
            utf16(
                &table("\t", "1234,5").replace('\n', "\r\n"),
                u16::to_le_bytes,
            ),
            "",
        ),
        (table(";", "1234,500").into(), ""),
    ];
    forms.extend(
        [
            format!("\u{feff}{}\r\n", clean.replace('\n', "\r\n")),
            clean.replace('\n', "\r"),
            clean.replace('ö', "o\u{308}"),
            format!("sep=;\n{german}"),
            format!(
                "Table 1;;;;;\n\n;;;;;\n{}\n;;;;;\n\n",
                german.replace("\nKöln", "\n;;;;;\nKöln")
            ),
            table(",", "\"1,234.50\"").replace("name,description", " Name ,DESCRIPTION"),
            table(";", "1\u{202f}234,5").replace("free", "FREE"),
            table("|", "1.2345E+03"),
        ]
        .map(|text| (text.into_bytes(), "")),
    );
    for (bytes, flags) in forms {
        let lines = run(&bytes, flags).await.lines();
        assert_eq!(
            each(&lines, "action"),
            ["unchanged"; 2],
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }

    let ambiguous = table(";", "1.234");
    assert_eq!(
        run(ambiguous.as_bytes(), "--decimal-mark comma")
            .await
            .lines()[0]["changes"],
        json!(["price"])
    );
    assert!(cli.run("list").await.ok().contains(" 1234 "));
    for (bytes, words) in [
        (latin1, "--encoding windows-1252"),
        (ambiguous.into(), "row 2, column price: 1.234 is ambiguous"),
        (table(",", "1234,5").into(), "row 2: it has more cells"),
        (table(";", "€2").into(), "is no price"),
        (b"PK\x03\x04".into(), "it is a workbook"),
        (
            b"name,file\nA,\"a.csv\nB,b.csv".into(),
            "row 2: a quote is opened",
        ),
        (b"name,file,Allowed\nA,a.csv".into(), "restrict nobody"),
        (b"name,file,prize\nA,a.csv".into(), "did you mean price"),
        (b"name,file,Name\nA,a.csv".into(), "has it twice"),
        (b"name,path\nA,a.csv".into(), "no column file"),
        (b"name,file\nA\x1b,a.csv".into(), "control character"),
        (b"1,2\n3,4".into(), "no header"),
        (Vec::new(), "no header"),
    ] {
        run(&bytes, "").await.fails(2, words);
    }
    run(b"name,file,notes\nA,c.csv,x", "--dry-run")
        .await
        .warns("it is ignored");
}

#[tokio::test]
async fn no_table_causes_a_panic_and_a_run_has_10_000_entries() {
    let stack = prepared(ours().await).await;
    let pieces = [
        ",", ";", "\t", "\"", "\n", "\r", "name", "file", "price", "timeout", "a.csv", "1", "e",
        ".", "é", "\0",
    ];
    let mut random = fastrand::Rng::with_seed(16);
    let mut names = Vec::new();
    for number in 0..300 {
        let noise: String = (0..30)
            .map(|_| pieces[random.usize(..pieces.len())])
            .collect();
        let header = if number % 2 == 0 {
            "name,file,price,timeout\nA,a.csv,"
        } else {
            ""
        };
        names.push(format!("{number}.csv"));
        stack.cli.write(&names[number], &format!("{header}{noise}"));
    }
    stack
        .cli
        .run(&format!("apply {}", names.join(" ")))
        .await
        .fails(2, "nothing was sent");

    for count in [10_000, 10_001] {
        let rows: String = (0..count)
            .map(|number| format!("{number},a.csv\n"))
            .collect();
        stack
            .cli
            .write("t.csv", &format!("name,file\n{rows}Wrong,x.csv"));
        let outcome = stack.cli.run("apply t.csv").await;
        assert_eq!(
            outcome.fails(2, "x.csv").stderr.contains("at most 10000"),
            count > 10_000
        );
    }
}
