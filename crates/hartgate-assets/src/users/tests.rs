//! The first admin's code and a directory's sessions, on a virtual clock.

use async_trait::async_trait;
use hartgate_core::{access::Origin, storage::StateStore};
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;

use super::*;
use crate::memory_store::MemoryStore;

const PASSWORD: &str = "correct horse";
const MINUTE: Duration = Duration::from_secs(60);

fn users_in(store: Arc<MemoryStore>) -> Users {
    Users::new(State::new(store.clone()), Audit::start(store))
}

fn visitor() -> Caller {
    Caller::anonymous(Origin::Rest, Role::None, None)
}

#[tokio::test(start_paused = true)]
async fn a_setup_code_works_for_15_minutes_and_until_the_next_is_issued() {
    let users = users_in(Arc::default());
    assert!(users.add_first_admin(&visitor(), "", "chief", PASSWORD).await.is_err());
    let first = users.issue_setup_code().await.unwrap().unwrap();
    let second = users.issue_setup_code().await.unwrap().unwrap();
    assert_eq!(users.is_setup_code(&first).await, Ok(false));
    sleep(15 * MINUTE - Duration::from_secs(1)).await;
    assert_eq!(users.is_setup_code(&second).await, Ok(true));
    sleep(Duration::from_secs(1)).await;
    assert!(users.add_first_admin(&visitor(), &second, "chief", PASSWORD).await.is_err());
    assert_eq!(users.has_users().await, Ok(false));
}

#[tokio::test(start_paused = true)]
async fn a_setup_code_makes_one_admin_even_if_two_use_it_at_once_and_that_admin_is_removed() {
    let users = users_in(Arc::default());
    let code = users.issue_setup_code().await.unwrap().unwrap();
    let from = visitor();
    let (ann, bob) = tokio::join!(
        users.add_first_admin(&from, &code, "ann", PASSWORD),
        users.add_first_admin(&from, &code, "bob", PASSWORD)
    );
    assert_ne!(ann.is_ok(), bob.is_ok());
    let command_line = Caller { origin: Origin::CommandLine, ..Caller::gateway() };
    users.remove_user(&command_line, &ann.or(bob).unwrap().name).await.unwrap();
    assert_eq!(users.is_setup_code(&code).await, Ok(false));
}

#[tokio::test(start_paused = true)]
async fn a_damaged_user_record_does_not_bring_the_setup_code_back() {
    let store = Arc::new(MemoryStore::default());
    store.save(&[("user/chief".into(), Some("{".into()))]).await.unwrap();
    assert_eq!(users_in(store).issue_setup_code().await, Ok(None));
}

/// Knows Ann, and accepts any password, as a real one accepts an empty password. Without a role, it is away.
struct OneUser(Mutex<Option<Role>>);

#[async_trait]
impl Directory for OneUser {
    async fn find(&self, name: &str) -> Result<Option<DirectoryUser>, DirectoryUnavailable> {
        let role = self.0.lock().ok_or(DirectoryUnavailable("it is away".into()))?;
        Ok(Some(DirectoryUser { name: "Ann".into(), entry: "uid=ann".into(), role }).filter(|_| name == "ann"))
    }

    async fn check_password(&self, _: &str, _: &str) -> Result<bool, DirectoryUnavailable> {
        Ok(true)
    }

    async fn probe(&self) -> Result<(), DirectoryUnavailable> {
        self.find("").await.map(drop)
    }
}

async fn with_directory() -> (Users, Arc<OneUser>, AbortOnDropHandle<()>) {
    let users = users_in(Arc::default());
    let directory = Arc::new(OneUser(Mutex::new(Some(Role::Engineer))));
    let following = tokio::spawn({
        let users = users.clone();
        let directory = directory.clone();
        async move { users.follow_directory(directory, Rechecks { interval: MINUTE, grace: 60 * MINUTE }, drop).await }
    });
    sleep(Duration::from_secs(1)).await;
    (users, directory, AbortOnDropHandle::new(following))
}

#[tokio::test(start_paused = true)]
async fn an_empty_password_never_signs_in() {
    let (users, _, _following) = with_directory().await;
    for password in ["", "\0"] {
        assert_eq!(users.verify(&visitor(), "ann", password).await, Err(SignInError::Wrong));
    }
    assert_eq!(users.verify(&visitor(), "PLANT\\ann", "x").await.unwrap().name, "Ann");
}

#[tokio::test(start_paused = true)]
async fn a_session_outlasts_the_directory_by_the_grace_time_and_no_more() {
    let (users, directory, _following) = with_directory().await;
    let (_, secret) = users.sign_in(&visitor(), "ann", PASSWORD).await.unwrap();
    sleep(120 * MINUTE).await;
    *directory.0.lock() = None;
    for _ in 0..30 {
        assert_eq!(users.verify(&visitor(), "ann", PASSWORD).await, Err(SignInError::DirectoryUnavailable));
    }
    sleep(59 * MINUTE).await;
    assert!(users.bearer(&secret).await.unwrap().is_some());
    sleep(2 * MINUTE).await;
    assert!(users.bearer(&secret).await.unwrap().is_none());
}

#[tokio::test(start_paused = true)]
async fn a_change_of_role_or_of_directory_takes_the_right_from_writes_that_wait() {
    let (users, directory, following) = with_directory().await;
    let sign_in = async || {
        let (token, _) = users.sign_in(&visitor(), "ann", PASSWORD).await.unwrap();
        let user = users.verify(&visitor(), "ann", PASSWORD).await.unwrap();
        [users.caller_with_token(visitor(), &token), users.caller_with_password(visitor(), &user)]
    };
    let revoked = |callers: &[Caller; 2]| callers.clone().map(|caller| caller.credential.unwrap().is_revoked());
    let engineer = sign_in().await;
    sleep(2 * MINUTE).await;
    users.review_credentials().await;
    assert_eq!(revoked(&engineer), [false; 2]);
    *directory.0.lock() = Some(Role::Viewer);
    let viewer = sign_in().await;
    sleep(MINUTE).await;
    assert_eq!((revoked(&engineer), revoked(&viewer)), ([true; 2], [false; 2]));
    drop(following);
    sleep(Duration::from_secs(1)).await;
    assert_eq!(revoked(&viewer), [true; 2]);
}

#[tokio::test(start_paused = true)]
async fn a_directory_user_keeps_the_twenty_newest_sessions() {
    let (users, _, _following) = with_directory().await;
    let mut secrets = Vec::new();
    for _ in 0..21 {
        secrets.push(users.sign_in(&visitor(), "ann", PASSWORD).await.unwrap().1);
    }
    assert!(users.bearer(&secrets[0]).await.unwrap().is_none());
    assert!(users.bearer(&secrets[1]).await.unwrap().is_some());
}
