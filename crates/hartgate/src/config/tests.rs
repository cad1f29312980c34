use std::path::Path;

use super::{Config, file};

const CLEAN: &str = "\
[http]
listen = \"127.0.0.1:81\"
anonymous = \"engineer\"

[[channel]]
name = \"Kühler\"
kind = \"modem\"
port = \"/dev/ttyUSB0\"
master = \"primary\"
poll_addresses = \"1,2\"
";

fn parse(text: &str) -> Result<Config, (usize, String)> {
    file::parse(text, Path::new(""))
}

fn effective(bytes: &[u8]) -> String {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("hartgate.toml");
    std::fs::write(&path, bytes).unwrap();
    let mut config = Config::load(&path).unwrap();
    assert_eq!(config.data_dir, folder.path().join("data"));
    assert_eq!(config.descriptions, folder.path().join("descriptions"));
    config.data_dir = "data".into();
    config.descriptions = "descriptions".into();
    toml::to_string(&config).unwrap()
}

fn mistake(from: &str, to: &str) -> String {
    let (line, cause) = parse(&CLEAN.replace(from, to)).unwrap_err();
    format!("{line}: {cause}")
}

#[test]
fn a_file_as_people_save_it_gives_the_same_configuration() {
    let clean = effective(CLEAN.as_bytes());
    assert!(clean.contains("poll_addresses = \"1-2\"") && clean.contains("baud = 1200"), "{clean}");
    let notepad = format!("\u{FEFF}{}", CLEAN.replace('\n', "\r\n"));
    let utf_16: Vec<u8> = notepad.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let typed = CLEAN.replace("[http]", "[HTTP]").replace("primary", "Primary").replace("127.0.0.1", "localhost");
    for saved in [notepad.as_bytes(), &utf_16, typed.as_bytes(), CLEAN.replace("\"1,2\"", "[1, 2]").as_bytes()] {
        assert_eq!(effective(saved), clean);
    }
    assert_eq!(effective(&[b"# K\xFChlwasser\r\n", CLEAN.as_bytes()].concat()), clean, "a Windows code page");
}

#[test]
fn the_effective_configuration_is_itself_a_configuration() {
    let once = effective(CLEAN.as_bytes());
    assert_eq!(effective(once.as_bytes()), once);
}

#[test]
fn an_unknown_key_suggests_the_nearest() {
    for (from, to, expected) in [
        ("listen", "lisen", "2: unknown key \"lisen\" (did you mean \"listen\"?"),
        ("poll_addresses", "poll_address", "10: unknown key \"poll_address\" (did you mean \"poll_addresses\"?"),
        ("name", "nmae", "6: unknown key \"nmae\" (did you mean \"name\"?"),
        ("[[channel]]", "[[channels]]", "5: unknown key \"channels\" (did you mean \"channel\"?"),
        ("\"modem\"", "\"modme\"", "7: unknown value \"modme\" (did you mean \"modem\"?"),
    ] {
        assert!(mistake(from, to).starts_with(expected), "{}", mistake(from, to));
    }
}

#[test]
fn a_wrong_value_names_its_line_and_the_way_out() {
    for (from, to, expected) in [
        ("1,2", "1-64", "10: \"1-64\" is not a poll address"),
        ("127.0.0.1:81", "81", "2: this is not an IP address with a port"),
        ("engineer", "admin", "3: anonymous callers can be at most"),
        ("port = \"/dev/ttyUSB0\"", "", "5: the key \"port\" is missing"),
        ("Kühler", "a/b", "6: a channel's name"),
        ("[[channel]]", "[channel]", "5: start each channel with [[channel]]"),
        ("master = \"primary\"", "rts_lead = \"5s\"", "9: this can be at most \"100ms\""),
    ] {
        assert!(mistake(from, to).starts_with(expected), "{}", mistake(from, to));
    }
    assert!(mistake("\"primary\"", "“primary”").contains("word processor"));
}

#[test]
fn two_channels_share_neither_a_name_nor_a_port() {
    let second =
        |name, port| parse(&format!("{CLEAN}[[channel]]\nname = \"{name}\"\nport = \"{port}\"\n")).unwrap_err();
    assert_eq!(second("kühler", "/dev/ttyUSB1"), (12, "there is already a channel named \"kühler\"".into()));
    assert_eq!(second("other", "/dev/ttyUSB0"), (13, "channel \"Kühler\" already uses /dev/ttyUSB0".into()));
}

#[test]
fn a_secret_comes_from_a_file_or_the_environment_and_is_never_printed() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("hartgate.toml");
    let secret = folder.path().join("secret");
    let key = "key = { name = \"a\", key = { file = \"secret\" } }";
    let text = "[mqtt]\nusername = { env = \"CARGO_PKG_NAME\" }\npassword = { file = \"secret\" }\n";
    std::fs::write(&path, format!("{text}[[channel]]\nname = \"far\"\nkind = \"hartip\"\nport = \"tcp://far\"\n{key}"))
        .unwrap();
    assert!(Config::load(&path).unwrap_err().to_string().contains(":3: cannot read the secret in"));
    assert_eq!(Config::data_dir_in(&path).unwrap(), folder.path().join("data"));

    let with = |content: String| {
        std::fs::write(&secret, content).unwrap();
        Config::load(&path).unwrap()
    };
    let first = with("ab".repeat(16));
    let shown = format!("{first:?}{}", toml::to_string(&first).unwrap());
    assert!(shown.contains("username = \"hartgate\"") && !shown.contains("abab"), "{shown}");
    assert!(first.differences(&with(format!("\u{FEFF}{}\r\n", "ab".repeat(16)))).is_empty());
    assert_eq!(first.differences(&with("cd".repeat(16))), ["channel far", "mqtt"]);
    assert_eq!(
        parse("[mqtt]\npassword.env = \"NOT_SET\"").unwrap_err(),
        (2, "the environment variable NOT_SET is not set".into())
    );
}

#[test]
fn only_what_takes_effect_is_a_difference() {
    let differences = |from, to| parse(CLEAN).unwrap().differences(&parse(&CLEAN.replace(from, to)).unwrap());
    assert!(differences("[http]", "# a remark\n[opcua]\nanonymous = \"viewer\"\n[HTTP]").is_empty());
    assert_eq!(differences("1,2", "1-3"), ["channel Kühler"]);
    assert_eq!(differences("Kühler", "new"), ["channel Kühler", "channel new"]);
    assert_eq!(differences("master", "read_only = true\nmaster"), ["read_only"]);
}

#[test]
fn the_example_files_are_valid() {
    let examples = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../config")).unwrap();
    let channels: usize = examples.map(|entry| Config::load(&entry.unwrap().path()).unwrap().channels.len()).sum();
    assert!(channels > 0);
}

#[test]
fn two_boards_cannot_have_one_address() {
    let radio = |name: &str, id: u8| {
        format!("[[channel]]\nname = \"{name}\"\nkind = \"m1100s\"\nport = \"/dev/{name}\"\nboard.device_id = {id}\n")
    };
    assert!(parse(&(radio("a", 1) + &radio("b", 2))).is_ok());
    let (line, cause) = parse(&(radio("a", 1) + &radio("b", 1))).unwrap_err();
    assert_eq!((line, &*cause), (7, "channel \"a\" has a board with the same device_id (give each its own)"));
}
