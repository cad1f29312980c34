//! The daily round, the filters of the list of instruments, and the export of every list.

use hartgate_sim::{Fault, Instrument, Model};
use serde_json::{Value, json};

use crate::harness::{Client, Gateway, Wired, level_transmitter, wait_until};

fn names(rest: &Client, path: &str, field: &str) -> Vec<String> {
    let mut names: Vec<_> = rest.items(path).iter().map(|item| item[field].as_str().unwrap_or("").to_owned()).collect();
    names.sort();
    names.dedup();
    names
}

fn records(rest: &Client, path: &str) -> Vec<csv::StringRecord> {
    let file = rest.get(path);
    assert_eq!(
        (file.status, &file.headers["content-type"]),
        (200, &"text/csv; charset=utf-8".parse().unwrap()),
        "{path}"
    );
    let text = file.text.strip_prefix('\u{FEFF}').unwrap();
    // The reader also fails on a row whose length differs from the headings'.
    csv::ReaderBuilder::new().has_headers(false).from_reader(text.as_bytes()).records().map(Result::unwrap).collect()
}

fn column(records: &[csv::StringRecord], heading: &str) -> Vec<String> {
    let at = records[0].iter().position(|own| own == heading).unwrap_or_else(|| panic!("{heading} {:?}", records[0]));
    records[1..].iter().map(|record| record[at].to_owned()).collect()
}

#[test]
fn the_round_and_the_filters_name_what_was_left_wrong_until_it_is_put_right() {
    let level = Wired::new(vec![level_transmitter()]);
    let pressure = Wired::new(vec![Instrument::new(Model::Pressure, 7, "PT-201", 201)]);
    let config = format!("[http]\nanonymous = 'engineer'\n{}{}", level.channel("loop1"), pressure.channel("loop2"));
    let gateway = Gateway::start(&config).settled(&level).settled(&pressure);
    let rest = gateway.rest();
    let expect = |topic: &str, filter: &str, tags: &[&str]| {
        wait_until(topic, || names(&rest, &format!("round?topic={topic}"), "name") == tags);
        wait_until(filter, || names(&rest, &format!("devices?{filter}"), "tag") == tags);
    };
    expect("new", "new=true", &["LT-101", "PT-201"]);
    expect("calibration_due", "calibration_due=true", &["LT-101", "PT-201"]);
    for topic in ["worst_actor", "poor_communication", "fixed", "simulated", "differs_from_index", "low_battery"] {
        expect(topic, &format!("{topic}=true"), &[]);
    }

    let list = "tag,area,criticality,lower,upper,unit,damping\nLT-101,Tanks,high,0,6,m,\nPT-201,Boilers,,0,10,bar,\n";
    rest.send("PUT", "instrument-list", list).ok();
    expect("differs_from_index", "differs_from_index=true", &["LT-101"]);
    let finding = &rest.items("round?topic=differs_from_index&area=tanks")[0];
    assert_eq!(finding["detail"], "Its range is 0 to 8 m, and the index says 0 to 6 m");
    assert_eq!((&finding["point"], &finding["criticality"]), (&json!("LT-101"), &json!("high")));
    assert_eq!(names(&rest, "round?area=Boilers", "name"), ["PT-201"]);
    for filter in ["area=boilers", "channel=loop2", "search=pt201+boil", "differs_from_index=false&online=true"] {
        assert_eq!(names(&rest, &format!("devices?{filter}"), "tag"), ["PT-201"], "{filter}");
    }
    assert_eq!(names(&rest, "devices?criticality=high", "tag"), ["LT-101"]);
    assert_eq!(names(&rest, "points?search=tanks+LT", "tag"), ["LT-101"]);
    rest.patch("devices/LT-101", json!({"range": {"lower": 0, "upper": 6}})).ok();
    expect("differs_from_index", "differs_from_index=true", &[]);
    rest.patch("devices/LT-101", json!({"damping": 7})).ok();
    rest.send("PUT", "instrument-list", list.replace("6,m,", "6,m,2")).ok();
    expect("differs_from_index", "differs_from_index=true", &["LT-101"]);

    // As a handheld would: 12 mA with command 40, and 5 bar with command 79.
    let command = |tag: &str, command: u16, data: &str| {
        rest.post(&format!("devices/{tag}/commands"), json!({"command": command, "data": data})).ok()
    };
    command("LT-101", 40, "41400000");
    command("PT-201", 79, "00010740a00000c0");
    expect("fixed", "fixed=true", &["LT-101"]);
    expect("simulated", "simulated=true", &["PT-201"]);
    command("LT-101", 40, "00000000");
    command("PT-201", 79, "00000740a00000c0");
    expect("fixed", "fixed=true", &[]);
    expect("simulated", "simulated=true", &[]);
    expect("worst_actor", "worst_actor=true", &[]);

    level.instrument(|instrument| instrument.set_fault(Some(Fault::MaintenanceRequired)));
    expect("worst_actor", "worst_actor=true&health=maintenance_required", &["LT-101"]);
    let news = rest.items("round?topic=new&days=1");
    assert!(news[0]["detail"].as_str().unwrap().starts_with("Alarm: LT-101 needs maintenance"), "{news:?}");

    expect("not_write_protected", "write_protected=false", &["LT-101", "PT-201"]);
    level.instrument(|instrument| instrument.set_write_protected(true));
    let gateway = gateway.restart().settled(&level);
    let rest = gateway.rest();
    wait_until("the protection is read", || names(&rest, "round?topic=not_write_protected", "name") == ["PT-201"]);
    assert_eq!(names(&rest, "devices?write_protected=true", "tag"), ["LT-101"]);
    assert_eq!(names(&rest, "round?topic=worst_actor", "name"), ["LT-101"]);
    pressure.instrument(|instrument| instrument.set_silent(true));
    wait_until("it is silent", || names(&rest, "devices?poor_communication=true", "tag") == ["PT-201"]);

    for wrong in ["round?days=32", "round?topic=all", "devices?fixed=perhaps", "devices.csv?fixed=perhaps"] {
        rest.get(wrong).problem(400);
    }
}

#[test]
fn every_list_exports_with_its_filters_and_text_stays_text() {
    let wired = Wired::new(vec![level_transmitter()]);
    let gateway = Gateway::start(&format!("time_zone = 'Asia/Kolkata'\n{}", wired.channel("loop1"))).settled(&wired);
    let rest = gateway.rest_as("admin");
    let notes = "=HYPERLINK(\"http://a\";\"b\"),\nnext line";
    rest.send("PUT", "devices/LT-101/placement", json!({"area": "@Tanks", "notes": notes}).to_string()).ok();
    let id = rest.get("devices/LT-101").ok()["id"].as_str().unwrap().to_owned();

    let document = rest.get("/openapi.json").ok();
    let paths = document["paths"].as_object().unwrap();
    let mut exported = 0;
    for (route, _) in paths.iter().filter(|(route, methods)| methods.get("get").is_some() && !route.ends_with('}')) {
        let is_json = paths[route]["get"]["responses"]["200"]["content"].get("application/json").is_some();
        let path = route.replace("devices/{id}", "devices/LT-101").replace("{tag}", "LT-101");
        let query = format!("?old={id}&new={id}&devices={id}");
        let query = if path.ends_with("comparison") || path.ends_with("trends") { query.as_str() } else { "" };
        let reply = if is_json { rest.get(&format!("{path}{query}")).json } else { Value::Null };
        if let Some(items) = reply["items"].as_array() {
            let records = records(&rest, &format!("{path}.csv{query}"));
            assert!(records.len() > items.len().min(1), "{path}");
            exported += 1;
        }
    }
    assert!(exported >= 20, "{exported}");

    let devices = records(&rest, "devices.csv");
    assert_eq!(column(&devices, "id"), [format!("#{id}")]);
    assert_eq!(
        (column(&devices, "area"), column(&devices, "notes")),
        (vec!["'@Tanks".into()], vec![format!("'{notes}")])
    );
    assert_eq!(
        (column(&devices, "variables.pv.value"), column(&devices, "range.upper")),
        (vec!["4".into()], vec!["8".into()])
    );
    assert_eq!(records(&rest, "devices.csv?area=Boilers"), devices[..1]);
    assert_eq!(column(&records(&rest, "points/LT-101/installations.csv"), "device"), [format!("#{id}")]);
    assert_eq!(records(&rest, "devices/LT-101/neighbours.csv").len(), 1);
    assert_eq!(&records(&rest, "devices/LT-101/device-variables.csv")[0][0], "code");
    assert_eq!(column(&records(&rest, "instrument-list/report.csv"), "list"), ["unlisted"]);
    rest.get("devices/nobody/parameters.csv").problem(404);

    for (path, time) in [("events.csv", "time"), ("points/LT-101/history.csv", "time"), ("devices.csv", "last_heard")] {
        let records = records(&rest, path);
        let first = |heading: String| {
            chrono::NaiveDateTime::parse_from_str(&column(&records, &heading)[0], "%Y-%m-%d %H:%M:%S%.f").unwrap()
        };
        let offset = first(format!("{time}_local (Asia/Kolkata)")) - first(format!("{time}_utc"));
        assert_eq!(offset.num_minutes(), 330, "{path}");
    }
}
