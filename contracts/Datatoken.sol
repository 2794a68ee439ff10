// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Clones} from "@openzeppelin/contracts/proxy/Clones.sol";
import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";
import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {DatatokenOffers} from "./DatatokenOffers.sol";
import {IDataNft} from "./interfaces/IDataNft.sol";
import {IDatatoken} from "./interfaces/IDatatoken.sol";
import {AssetState, DatatokenSpec, MarketFee, OrderParams, ProviderFeeQuote} from "./interfaces/Types.sol";
import {Label} from "./libraries/Label.sol";
import {PersonalSign} from "./libraries/PersonalSign.sol";

/// @title Access to one service of an asset
/// @dev The template behind the factory's clones. A clone carries its NFT's address in its code.
contract Datatoken is ERC20, DatatokenOffers, IDatatoken {
    using SafeERC20 for IERC20;

    uint256 private constant ORDER_PRICE = 1e18;

    address private immutable FACTORY = msg.sender;

    // The NFT's first owner is a minter until it is dismissed, so that the usual datatoken needs no storage for that.
    bool private _firstOwnerIsDismissed;
    // A clone runs no constructor, so ERC20's own name and symbol stay empty.
    bytes private _label;
    // Inverted, so that the usual cap, the largest number, costs no storage.
    uint256 private _invertedCap;
    MarketFee private _publishFee;

    // Keyed by the NFT's roles epoch, so that its transfer ends them without a call to each token.
    mapping(uint256 epoch => mapping(address account => bool)) private _minters;
    mapping(uint256 epoch => address) private _collectors;

    constructor() ERC20("", "") {}

    /* FACTORY */

    /// @inheritdoc IDatatoken
    function initialize(DatatokenSpec calldata spec, address minter, address collector, MarketFee calldata fee)
        external
    {
        require(msg.sender == FACTORY, NotFactory(msg.sender));
        require(spec.cap != 0, ZeroCap());

        _label = Label.pack(spec.name, spec.symbol);
        if (spec.cap != type(uint256).max) _invertedCap = ~spec.cap;
        if (fee.recipient != address(0)) _publishFee = fee;

        if (_isFirstOwner(minter)) {
            emit AddedMinter(minter, msg.sender, block.timestamp, block.number);
        } else {
            _firstOwnerIsDismissed = true;
            if (minter != address(0)) _addMinter(minter);
        }
        if (collector != address(0)) _setCollector(collector);
        emit PublishMarketFeeChanged(msg.sender, fee.recipient, fee.token, fee.amount);
    }

    /* MINTERS AND THE NFT'S DELEGATES */

    /// @inheritdoc IDatatoken
    function mint(address account, uint256 value) external {
        if (msg.sender == address(DISPENSER) || msg.sender == address(EXCHANGE)) _checkOrderable();
        _mintAs(msg.sender, account, value);
    }

    /// @inheritdoc IDatatoken
    function addMinter(address account) external {
        _checkDeployer();
        _addMinter(account);
    }

    /// @inheritdoc IDatatoken
    function removeMinter(address account) external {
        _checkDeployer();
        _setMinter(account, false);
        if (_isFirstOwner(account)) _firstOwnerIsDismissed = true;
        emit RemovedMinter(account, msg.sender, block.timestamp, block.number);
    }

    /// @inheritdoc IDatatoken
    function setPaymentCollector(address collector) external {
        _checkDeployer();
        _setCollector(collector);
    }

    /* CONSUMERS */

    /// @inheritdoc IDatatoken
    function startOrder(
        address consumer,
        uint256 serviceIndex,
        ProviderFeeQuote calldata providerFee,
        MarketFee calldata consumeMarketFee
    ) external {
        _logOrder(consumer, serviceIndex, providerFee);
        _transfer(msg.sender, getPaymentCollector(), ORDER_PRICE);
        _chargeFees(providerFee, consumeMarketFee);
    }

    /// @inheritdoc IDatatoken
    function reuseOrder(bytes32 orderTxId, ProviderFeeQuote calldata providerFee) external {
        emit OrderReused(orderTxId, msg.sender, block.timestamp, block.number);
        _logProviderFee(providerFee);
        _charge(providerFee.providerFeeAddress, providerFee.providerFeeToken, providerFee.providerFeeAmount);
    }

    /* VIEWS */

    /// @inheritdoc IDatatoken
    function getPermissions(address account) external view returns (Permissions memory held) {
        (held.minter, held.paymentManager) = permissions(account);
    }

    /// @inheritdoc IDatatoken
    function getPublishingMarketFee() external view returns (address, address, uint256) {
        return (_publishFee.recipient, _publishFee.token, _publishFee.amount);
    }

    /// @inheritdoc IDatatoken
    function getERC721Address() external view returns (address) {
        return address(_nft());
    }

    /// @inheritdoc IDatatoken
    function getId() external pure returns (uint8) {
        return 1;
    }

    /// @inheritdoc IDatatoken
    function cap() public view returns (uint256) {
        return ~_invertedCap;
    }

    /// @inheritdoc IDatatoken
    function permissions(address account) public view returns (bool, bool) {
        return (isMinter(account), isERC20Deployer(account));
    }

    /// @inheritdoc IDatatoken
    function isERC20Deployer(address account) public view returns (bool) {
        return _nft().isERC20Deployer(account);
    }

    /// @inheritdoc IDatatoken
    function isMinter(address account) public view returns (bool) {
        if (account == address(DISPENSER)) return _dispenserMints;
        if (account == address(EXCHANGE)) return _exchangeMints;
        return (!_firstOwnerIsDismissed && _isFirstOwner(account)) || _minters[_nft().rolesEpoch()][account];
    }

    /// @inheritdoc IDatatoken
    function getPaymentCollector() public view returns (address) {
        IDataNft nft = _nft();
        address collector = _collectors[nft.rolesEpoch()];
        return collector == address(0) ? nft.ownerOf(1) : collector;
    }

    /// @inheritdoc IERC20Metadata
    function name() public view override(ERC20, IERC20Metadata) returns (string memory) {
        return Label.name(_label);
    }

    /// @inheritdoc IERC20Metadata
    function symbol() public view override(ERC20, IERC20Metadata) returns (string memory) {
        return Label.symbol(_label);
    }

    /* INTERNAL */

    function _appointOfferContract(address offerContract) internal override {
        // The factory makes offers only in the call that creates the datatoken.
        if (msg.sender != FACTORY) _checkDeployer();
        _addMinter(offerContract);
    }

    function _mintAndOrder(address offerContract, OrderParams calldata order)
        internal
        override
        returns (address collector)
    {
        _logOrder(order.consumer, order.serviceIndex, order.providerFee);
        collector = getPaymentCollector();
        // The token would only pass through the caller's hands.
        _mintAs(offerContract, collector, ORDER_PRICE);
        _chargeFees(order.providerFee, order.consumeMarketFee);
    }

    function _nft() private view returns (IDataNft) {
        return IDataNft(address(bytes20(Clones.fetchCloneArgs(address(this)))));
    }

    function _checkDeployer() private view {
        require(isERC20Deployer(msg.sender), NotDatatokenDeployer(msg.sender));
    }

    function _checkOrderable() private view {
        uint8 state = _nft().metaDataState();
        require(state == uint8(AssetState.Active) || state == uint8(AssetState.Unlisted), NotOrderable(state));
    }

    function _isFirstOwner(address account) private view returns (bool) {
        IDataNft nft = _nft();
        return nft.rolesEpoch() == 0 && nft.ownerOf(1) == account;
    }

    function _mintAs(address minter, address account, uint256 value) private {
        require(isMinter(minter), NotMinter(minter));
        require(value <= cap() - totalSupply(), CapExceeded(cap()));
        _mint(account, value);
    }

    function _addMinter(address account) private {
        _setMinter(account, true);
        emit AddedMinter(account, msg.sender, block.timestamp, block.number);
    }

    function _setMinter(address account, bool mints) private {
        if (account == address(DISPENSER)) _dispenserMints = mints;
        else if (account == address(EXCHANGE)) _exchangeMints = mints;
        else _minters[_nft().rolesEpoch()][account] = mints;
    }

    function _logOrder(address consumer, uint256 serviceIndex, ProviderFeeQuote calldata providerFee) private {
        _checkOrderable();
        address market = _publishFee.recipient;
        emit OrderStarted(consumer, msg.sender, ORDER_PRICE, serviceIndex, block.timestamp, market, block.number);
        _logProviderFee(providerFee);
    }

    // Fee tokens are strangers' code, so this comes after every change of state.
    function _chargeFees(ProviderFeeQuote calldata providerFee, MarketFee calldata consumeMarketFee) private {
        _charge(providerFee.providerFeeAddress, providerFee.providerFeeToken, providerFee.providerFeeAmount);
        address market = _publishFee.recipient;
        if (market != address(0) && _charge(market, _publishFee.token, _publishFee.amount)) {
            emit PublishMarketFee(market, _publishFee.token, _publishFee.amount);
        }
        if (_charge(consumeMarketFee.recipient, consumeMarketFee.token, consumeMarketFee.amount)) {
            emit ConsumeMarketFee(consumeMarketFee.recipient, consumeMarketFee.token, consumeMarketFee.amount);
        }
    }

    function _setCollector(address collector) private {
        _collectors[_nft().rolesEpoch()] = collector;
        emit NewPaymentCollector(msg.sender, collector, block.timestamp, block.number);
    }

    function _logProviderFee(ProviderFeeQuote memory fee) private {
        // No provider trusts a log that names the zero address, so that one needs no signature.
        if (fee.providerFeeAddress != address(0)) {
            bytes32 hash = keccak256(
                abi.encodePacked(
                    fee.providerData,
                    fee.providerFeeAddress,
                    fee.providerFeeToken,
                    fee.providerFeeAmount,
                    fee.validUntil
                )
            );
            require(PersonalSign.isBy(fee.providerFeeAddress, hash, fee.v, fee.r, fee.s), InvalidProviderFee());
        }
        emit ProviderFee(
            fee.providerFeeAddress,
            fee.providerFeeToken,
            fee.providerFeeAmount,
            fee.providerData,
            fee.v,
            fee.r,
            fee.s,
            fee.validUntil
        );
    }

    function _charge(address recipient, address token, uint256 amount) private returns (bool due) {
        due = recipient != address(0) && token != address(0) && amount != 0;
        if (due) IERC20(token).safeTransferFrom(msg.sender, recipient, amount);
    }
}
